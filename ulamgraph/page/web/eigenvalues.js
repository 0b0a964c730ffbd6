// Draws the leading eigenvalues in the complex plane, where a click picks a mode.

import { byId, shape } from "./dom.js";
import { extent, text, ticks } from "./numbers.js";

// The square plot's margins and side, in the units of the SVG's viewBox.
const LEFT = 62;
const TOP = 4;
const SIDE = 208;
const SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉";

/** Return text such as "λ₂ = −0.4782 + 0.7629i". Near 1 it keeps three digits of 1 − λ. */
export function eigenvalueText({ re, im }, rank) {
  const digits = re < 1 ? Math.max(4, 2 - Math.floor(Math.log10(1 - re))) : 4;
  const imaginary = im ? ` ${im > 0 ? "+" : "−"} ${text(Math.abs(im))}i` : "";
  const index = String(rank).replace(/\d/g, (digit) => SUBSCRIPTS[digit]);
  return `λ${index} = ${text(re, digits)}${imaginary}`;
}

/**
 * Return the eigenvalues with their ranks. If the list ends in the middle of a conjugate pair, add
 * the missing partner, which shares the last layer.
 */
export function inPairs(eigenvalues) {
  const ranked = eigenvalues.map((value, rank) => ({ ...value, rank }));
  const [last, isCut] = [ranked.at(-1), ranked.filter((value) => value.im).length % 2];
  return isCut ? [...ranked, { ...last, im: -last.im, rank: ranked.length }] : ranked;
}

/** Return whether the eigenvalues are too close together to tell apart on the unit circle. */
export const areCrowded = (eigenvalues) =>
  eigenvalues.length > 1 && squareAround(eigenvalues).half < 0.3;

/** Return the centre and half the side of a square that holds the eigenvalues with a margin. */
function squareAround(eigenvalues) {
  const [re, im] = ["re", "im"].map((part) => extent(eigenvalues.map((value) => value[part])));
  const half = 0.58 * Math.max(re[1] - re[0], im[1] - im[0], 1e-12);
  return { half, centre: [re, im].map(([low, high]) => (low + high) / 2) };
}

/** Draw the eigenvalues and the unit circle. Picking one calls `onPick` with its layer's name. */
export function drawEigenvalues(eigenvalues, isMagnified, onPick) {
  const { half, centre } = isMagnified ? squareAround(eigenvalues) : { half: 1.12, centre: [0, 0] };
  const x = (re) => LEFT + SIDE * (0.5 + (re - centre[0]) / (2 * half));
  const y = (im) => TOP + SIDE * (0.5 - (im - centre[1]) / (2 * half));
  const [across, up] = centre.map((middle) =>
    ticks(middle - half, middle + half, half < 0.01 ? 2 : 4),
  );
  // The circle is traced point by point, since its magnified radius can overflow in SVG.
  const reach = centre[0] > 4 * half ? Math.min(4 * half, Math.PI) : Math.PI;
  const circle = Array.from({ length: 181 }, (_, i) => {
    const angle = reach * (i / 90 - 1);
    return `${x(Math.cos(angle))},${y(Math.sin(angle))}`;
  });
  const frame = { x: LEFT, y: TOP, width: SIDE, height: SIDE };
  const middle = { "text-anchor": "middle" };
  const dots = eigenvalues.map((value) => {
    const name = eigenvalueText(value, value.rank);
    const button = { role: "button", tabindex: 0, "aria-label": name, "data-layer": value.layer };
    const place = { class: "eigenvalue", cx: x(value.re), cy: y(value.im), r: 5.5 };
    const dot = shape("circle", { ...place, ...button }, shape("title", {}, name));
    dot.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      onPick(value.layer);
    };
    return dot;
  });
  const figure = byId("eigenvalues");
  figure.replaceChildren(
    shape("clipPath", { id: "square" }, shape("rect", frame)),
    ...across.flatMap(({ value, label }) => [
      shape("path", { class: "rule", d: `M${x(value)} ${TOP}v${SIDE}` }),
      shape("text", { x: x(value), y: TOP + SIDE + 15, ...middle }, label),
    ]),
    ...up.flatMap(({ value, label }) => [
      shape("path", { class: "rule", d: `M${LEFT} ${y(value)}h${SIDE}` }),
      shape("text", { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" }, label),
    ]),
    shape("polyline", { class: "axis", points: circle.join(" "), "clip-path": "url(#square)" }),
    shape("rect", { class: "rule", ...frame }),
    shape("text", { x: LEFT + SIDE / 2, y: TOP + SIDE + 33, ...middle }, "Re λ"),
    shape("text", { transform: `translate(10 ${TOP + SIDE / 2}) rotate(-90)`, ...middle }, "Im λ"),
    ...dots,
  );
  // A click picks the nearest dot, so a finger need not be exact and a half-hidden dot is reached.
  figure.onclick = ({ clientX, clientY }) => {
    const gaps = dots.map((dot) => {
      const { left, top, width, height } = dot.getBoundingClientRect();
      return Math.hypot(left + width / 2 - clientX, top + height / 2 - clientY);
    });
    const least = Math.min(...gaps);
    // Repeated clicks cycle through eigenvalues that coincide.
    const near = dots.filter((_, rank) => gaps[rank] < least + 0.5);
    const current = near.findIndex((dot) => dot.getAttribute("aria-pressed") === "true");
    if (least < 24) onPick(near[(current + 1) % near.length].dataset.layer);
  };
}

/** Highlight the eigenvalues whose mode is the layer `layerName`. */
export function markEigenvalue(layerName) {
  for (const dot of byId("eigenvalues").querySelectorAll(".eigenvalue")) {
    dot.setAttribute("aria-pressed", dot.dataset.layer === layerName);
  }
}
