// Draws the histogram of the cells' distances from the hub.

import { css, scaleFor } from "./colours.js";
import { byId, shape } from "./dom.js";
import { counted, extent, text, ticks } from "./numbers.js";

// The edges of the plot, in the units of the SVG's viewBox.
const LEFT = 46;
const RIGHT = 298;
const TOP = 8;
const FOOT = 144;
/** Beyond this many distances, neighbouring ones share a bar. It is a judgement. */
const MOST_BARS = 120;
const POWERS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

/** Draw the histogram, with bars beyond `front` pale. A click calls `onPick` with a distance. */
export function drawHistogram({ counts, mean, max }, front, palettes, onPick) {
  const merged = Math.ceil(counts.length / MOST_BARS);
  const heights = new Array(Math.ceil(counts.length / merged)).fill(0);
  for (const [distance, count] of counts.entries()) heights[Math.floor(distance / merged)] += count;
  const { share, levels } = countAxis(extent(heights)[1]);
  const x = (distance) => LEFT + ((distance + 0.5) / (heights.length * merged)) * (RIGHT - LEFT);
  const y = (count) => FOOT - share(count) * (FOOT - TOP);
  const scale = scaleFor({ kind: "whole", range: [0, max] }, [], palettes);
  const width = (RIGHT - LEFT) / heights.length;
  const gap = width > 5 ? 1 : 0;
  const bars = heights.flatMap((count, bar) => {
    const [first, last] = [bar * merged, Math.min((bar + 1) * merged - 1, max)];
    const left = x(first - 0.5);
    const fill = css(scale.colourAt(scale.share(first)));
    const size = { y: y(count), width: width - gap, height: FOOT - y(count) };
    const title = `${counted(count, "cell")} at distance ${first}${last > first ? ` to ${last}` : ""}`;
    const whole = { class: "column", x: left, y: TOP, width, height: FOOT - TOP };
    const column = shape("rect", whole, shape("title", {}, title));
    column.addEventListener("click", () => onPick(last));
    return [shape("rect", { x: left, fill, class: first > front ? "later" : "", ...size }), column];
  });
  const middle = { "text-anchor": "middle" };
  byId("histogram").replaceChildren(
    ...levels.flatMap(({ value, label }) => [
      shape("path", { class: "rule", d: `M${LEFT} ${y(value)}H${RIGHT}` }),
      shape("text", { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" }, label),
    ]),
    ...bars,
    shape("path", { class: "axis", d: `M${LEFT} ${FOOT}H${RIGHT}` }),
    shape(
      "path",
      { class: "mean", d: `M${x(mean)} ${TOP}V${FOOT}` },
      shape("title", {}, `mean ${text(mean)}`),
    ),
    ...ticks(-0.4, max + 0.4, 6, 1).map(({ value, label }) =>
      shape("text", { x: x(value), y: FOOT + 15, ...middle }, label),
    ),
    shape("text", { x: (LEFT + RIGHT) / 2, y: FOOT + 33, ...middle }, "Erdős number"),
    shape(
      "text",
      { transform: `translate(10 ${(TOP + FOOT) / 2}) rotate(-90)`, ...middle },
      "cells",
    ),
  );
}

/**
 * Return the vertical axis for counts up to `most`: a count's relative height, and the ticks. It is
 * logarithmic for large counts, so that exponential growth is a straight line.
 */
function countAxis(most) {
  if (most < 1000) return { share: (count) => count / most, levels: ticks(0, most, 4, 1) };
  const decades = Math.floor(Math.log10(most)) + 1;
  return {
    share: (count) => Math.log(2 * count) / Math.log(2 * most),
    levels: Array.from({ length: decades }, (_, power) => ({
      value: 10 ** power,
      label: ["1", "10"][power] ?? `10${POWERS[power]}`,
    })),
  };
}
