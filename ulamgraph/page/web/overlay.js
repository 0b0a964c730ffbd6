// Draws over the cells: the hub, a route, the first cells of a wave, and the pointed cell's links.

import { css } from "./colours.js";
import { text } from "./numbers.js";
import { bend } from "./painters.js";

const INK = "#1c2230";
const HUB = "#e8331c";
/** The most links of the pointed cell that are drawn. It is a judgement. */
const MOST_ARROWS = 60;
/** The most cells that are enlarged by `drawSparks`. It is a judgement. */
const MOST_SPARKS = 3000;

export function drawOverlay(plane, hub, pointed, route) {
  const context = plane.context("overlay");
  context.lineJoin = "round";
  context.lineCap = "round";
  if (plane.layer.spreads) drawSparks(context, plane);
  if (route) drawRoute(context, plane, route);
  if (plane.layer.hasHub || route) drawHub(context, plane, hub);
  if (pointed) drawLinks(context, plane, pointed);
}

/** Stroke a path with a pale halo, so that it shows on any colour. */
function stroke(context, path, width, colour = INK) {
  context.strokeStyle = "#ffffffd0";
  context.lineWidth = width + 2;
  context.stroke(path);
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.stroke(path);
}

/** Enlarge the cells that a wave or a density has reached, while they are few and tiny. */
function drawSparks(context, plane) {
  const { marks, shares, scale, view } = plane;
  if (marks.style !== "rectangles" || marks.halfWidth[0] * view.perX > 3) return;
  const lit = [];
  for (let mark = 0; mark < marks.count; mark++) {
    if (!Number.isNaN(shares[mark]) && lit.push(mark) > Math.min(MOST_SPARKS, marks.count / 20))
      return;
  }
  const radius = lit.length < 300 ? 3 : 2;
  for (const mark of lit) {
    context.fillStyle = css(scale.colourAt(shares[mark]));
    context.beginPath();
    context.arc(...plane.place(mark), radius, 0, 2 * Math.PI);
    context.fill();
  }
}

/** Mark the hub and its mirror image with a red circle, or a region with a red outline. */
function drawHub(context, plane, hub) {
  const isNamed = plane.cells.kind === "polygons";
  for (const mark of new Set([plane.markOf(hub), plane.markOf(hub, 1)])) {
    if (mark < 0) continue;
    const path = new Path2D();
    const radius = Math.max(7, (plane.painter.radius?.(plane) ?? 0) + 4);
    if (isNamed) plane.painter.trace(path, plane, mark);
    else path.arc(...plane.place(mark), radius, 0, 2 * Math.PI);
    stroke(context, path, 2.5, HUB);
  }
}

/** Draw an arrow for each link of a route. A node with no mark, such as outside, breaks it. */
function drawRoute(context, plane, { nodes }) {
  const marks = nodes.map((node) => plane.markOf(node));
  for (const [step, to] of marks.entries()) {
    const from = marks[step - 1] ?? -1;
    if (from < 0 || to < 0 || from === to) continue;
    stroke(context, arrow(plane, plane.place(from), plane.place(to), 2), 2, HUB);
  }
}

/** Outline a node and its targets, and draw its likeliest links as arrows with their weights. */
function drawLinks(context, plane, { node, copy }) {
  const source = plane.markOf(node, copy);
  const weights = new Map(); // By mark, since targets may share one.
  for (const { target, weight } of plane.network.linksOf(node)) {
    const mark = plane.markOf(target, copy);
    if (mark >= 0) weights.set(mark, (weights.get(mark) ?? 0) + weight);
  }
  const shown = [...weights].sort((a, b) => b[1] - a[1]).slice(0, MOST_ARROWS);
  const outlines = new Path2D();
  if (plane.marks.style !== "outlines" || source < 0) {
    for (const [mark] of shown) plane.painter.trace(outlines, plane, mark);
  }
  stroke(context, outlines, 0.8);
  if (source >= 0) {
    const sourceOutline = new Path2D();
    plane.painter.trace(sourceOutline, plane, source);
    const arrows = shown.map(([mark, weight]) => {
      const width = 0.6 + (2 * weight) / (shown[0][1] || 1);
      return [arrow(plane, plane.place(source), plane.place(mark), width), width];
    });
    for (const [path, width] of [...arrows.reverse(), [sourceOutline, 2]])
      stroke(context, path, width);
  }
  writeWeights(context, plane, shown);
}

/** Return whether the cells are large enough on screen to write a number inside one. */
function isRoomy({ marks: { style, halfWidth }, view }) {
  return style === "outlines" || (style === "rectangles" && halfWidth[0] * view.perX > 12);
}

/** Return the path of a curved arrow between two pixels, or of a loop if they are the same. */
function arrow(plane, from, to, width) {
  const path = new Path2D();
  const margin = plane.painter.radius?.(plane) ?? 0;
  if (String(from) === String(to)) {
    path.arc(from[0], from[1] - margin - 8, 8, 0, 2 * Math.PI);
    return path;
  }
  const control = bend(from, to);
  const towards = ([x, y], [aimX, aimY], length, turn = 0) => {
    const angle = Math.atan2(aimY - y, aimX - x) + turn;
    return [x + length * Math.cos(angle), y + length * Math.sin(angle)];
  };
  const tip = towards(to, control, isRoomy(plane) ? 12 : margin + 2);
  path.moveTo(...towards(from, control, margin));
  path.quadraticCurveTo(...control, ...tip);
  const barb = Math.min(5 + 2 * width, Math.hypot(to[0] - from[0], to[1] - from[1]) / 3);
  for (const turn of [-0.4, 0.4]) {
    path.moveTo(...tip);
    path.lineTo(...towards(tip, control, barb, turn));
  }
  return path;
}

/** Write each link's weight on or beside its target, likeliest first, wherever there is room. */
function writeWeights(context, plane, shown) {
  context.font = plane.font(0.8);
  context.textAlign = "center";
  context.textBaseline = "middle";
  const height = 1.35 * Number.parseFloat(context.font);
  const margin = (plane.painter.radius?.(plane) ?? 3) + 3;
  const taken = isRoomy(plane) ? [] : shown.map(([mark]) => [...plane.place(mark), 0, -height / 2]);
  for (const [mark, weight] of shown) {
    const [label, [x, y]] = [text(weight, 2), plane.place(mark)];
    const half = context.measureText(label).width / 2 + 3;
    const [across, up] = [half + margin, height / 2 + margin + (plane.cells.named ? 4 : 0)];
    const beside = [
      [x, y + up],
      [x + across, y],
      [x - across, y],
      [x, y - up],
    ];
    const spot = (isRoomy(plane) && !plane.cells.named?.[mark] ? [[x, y]] : beside).find(
      ([left, top]) =>
        Math.min(left, plane.view.width - left) > half &&
        Math.min(top, plane.view.height - top) > height / 2 &&
        taken.every(
          ([a, b, wide, less]) =>
            Math.abs(a - left) > wide + half || Math.abs(b - top) > height + less,
        ),
    );
    if (!spot) continue;
    taken.push([...spot, half, 0]);
    context.fillStyle = "#ffffffe8";
    context.beginPath();
    context.roundRect(spot[0] - half, spot[1] - height / 2, 2 * half, height, 3);
    context.fill();
    context.fillStyle = INK;
    context.fillText(label, ...spot);
  }
}
