// Writes the text about the pointed cell, and the legend of the plane's special colours.

import { css } from "./colours.js";
import { byId, element } from "./dom.js";
import { clamp, counted, text } from "./numbers.js";

/** The most links of the pointed cell that are listed. It is a judgement. */
const MOST_LISTED = 60;

/** Show the pointed cell's position, value and links, under the plane and in a tooltip. */
export function showPointed(plane, pointed) {
  const [cell, tip] = [byId("cell"), byId("tip")];
  cell.classList.toggle("idle", !pointed);
  tip.hidden = !(pointed?.mark >= 0);
  if (!pointed) {
    cell.textContent =
      "Click a cell to make it the hub, or shift-click for the route to it. Point at one to see its links.";
    byId("links").replaceChildren();
    return;
  }
  const { cells, network, layer } = plane;
  const { node, copy, mark } = pointed;
  const place = (copy ? "the mirror image of " : "") + cells.describe(node);
  const [links, escapes] = [network.linksOf(node), network.escapes[node]];
  const value = valueText(layer, node);
  const leaving = counted(links.length, "link") + (links.length ? " out:" : " out");
  cell.replaceChildren(element("b", {}, place), ` · ${value} · ${leaving}`);
  const chip = (weight, where) => {
    const style = `--share: ${(100 * weight) / Math.max(links[0]?.weight ?? 0, escapes)}%`;
    return element("li", { style }, element("b", {}, text(weight, 3)), ` ${where}`);
  };
  const listed = links.slice(0, MOST_LISTED);
  byId("links").replaceChildren(
    ...(escapes > 0 ? [chip(escapes, "escapes")] : []),
    ...listed.map(({ target, weight }) => chip(weight, `→ ${cells.brief(target)}`)),
    ...(links.length > MOST_LISTED
      ? [element("li", {}, `${links.length - MOST_LISTED} more`)]
      : []),
  );
  if (mark >= 0) {
    tip.textContent = `${place}\n${value}`;
    placeTip(
      plane,
      mark,
      listed.map(({ target }) => plane.markOf(target, copy)),
    );
  }
}

/** Return a sentence on the route from the hub to `goal`, which is null if there is none. */
export function routeText(cells, goal, route) {
  if (!route) return `No route leads from the hub to ${cells.describe(goal)}.`;
  const power = Math.floor(route.log10);
  const probability =
    power > -300 ? text(10 ** route.log10, 3) : `${text(10 ** (route.log10 - power), 3)}e${power}`;
  const links = counted(route.nodes.length - 1, "link");
  return `The route to ${cells.describe(goal)} has ${links}, and the probability ${probability}.`;
}

/** Return a node's value in a layer as text, with its label and any error. */
function valueText({ label, blank, kind, values, errors }, node) {
  const value = values[node];
  if (!Number.isFinite(value)) return `${label}: ${blank}`;
  const error = errors?.[node] > 0 ? ` ± ${text(errors[node], 2)}` : "";
  return `${label}: ${text(value, { signed: 3, whole: 15, label: 15 }[kind] ?? 4)}${error}`;
}

/** Position a mark's tooltip clear of nearby targets, on the side away from the likeliest. */
function placeTip(plane, mark, targets) {
  const [tip, [x, y], { width, height }] = [byId("tip"), plane.place(mark), plane.view];
  const ends = targets.filter((target) => target >= 0).map((target) => plane.place(target));
  const [aimX, aimY] = ends[0] ?? [0, Infinity];
  const near = [y, ...ends.filter(([a, b]) => Math.hypot(a - x, b - y) < 160).map((end) => end[1])];
  const gap = 20 + (plane.painter.radius?.(plane) ?? 0);
  const [above, below] = [Math.min(...near) - gap - tip.offsetHeight, Math.max(...near) + gap];
  const isAbove = aimY >= y ? above > -30 : below + tip.offsetHeight > height + 30;
  const left = aimX > x ? x - tip.offsetWidth : x;
  tip.style.left = `${clamp(left, 0, width - tip.offsetWidth)}px`;
  tip.style.top = `${clamp(isAbove ? above : below, -30, height - tip.offsetHeight + 30)}px`;
  tip.hidden = x < 0 || x > width || y < 0 || y > height;
}

/** Update the caption, and the legend's entries for "not a node", no value and "outside". */
export function showKeys({ marks, layer, scale, shares, cells }) {
  const paint = (id, colour, isShown) => {
    byId(id).hidden = !isShown;
    byId(id).firstElementChild.style.background = colour;
  };
  paint("not-a-node", scale.ground, marks.hasGaps && marks.style !== "bars");
  paint("blank", css(scale.blank), shares.includes(Number.NaN));
  const outside = scale.colourAt(scale.share(layer.values[cells.outside]));
  paint("outside", css(outside), (cells.outside ?? -1) >= 0);
  byId("blank").lastElementChild.textContent = layer.blank;
  byId("caption").textContent = layer.caption;
}
