// Defines a painter for each style of mark. A painter's functions take the `Plane`, whose `shares`
// hold each mark's position on the colour bar.
//
// `paint` draws all the marks, `place` returns a mark's pixel, `pick` returns the mark at a pixel
// or -1, and `trace` adds a mark's outline to a path.

import { css, isDark, pixel } from "./colours.js";
import { clamp, extent } from "./numbers.js";

/** How near, in pixels, a pointer must come to a cell too small to hit. It is a judgement. */
const REACH = 3;
/** A layout with more links than this shows none, since they would blacken it. A judgement. */
const MOST_LINKS = 4000;

/**
 * Paint rectangular marks by writing pixels directly, since the canvas's own rectangles are slow
 * and blurred. `rowsOf(mark, rows)` writes a mark's top and bottom pixel rows into `rows`.
 */
function fillPixels(context, plane, ground, rowsOf) {
  const { marks, view, shares, scale } = plane;
  const { width, height } = context.canvas;
  const image = context.createImageData(width, height);
  const pixels = new Int32Array(image.data.buffer).fill(pixel(ground));
  const perX = (view.perX * width) / view.width;
  const least = Math.round((marks.isThin ? 2 : 0.5) * devicePixelRatio) || 1;
  const roomy = 8 * devicePixelRatio; // Cells this large are set apart by a line.
  const { x, halfWidth } = marks;
  const [origin, rows] = [view.box[0][0], [0, 0]];
  for (let mark = 0; mark < marks.count; mark++) {
    // Adding 1e-4 makes two neighbours round their common edge to the same pixel.
    const left = Math.round((x[mark] - halfWidth[mark] - origin) * perX + 1e-4);
    let right = Math.round((x[mark] + halfWidth[mark] - origin) * perX + 1e-4);
    if (right < 0 || left >= width) continue;
    rowsOf(mark, rows);
    const gap = halfWidth[mark] * perX > roomy ? 1 : 0;
    const top = Math.max(Math.round(rows[0] + 1e-4), -least);
    const bottom = Math.min(Math.max(Math.round(rows[1] + 1e-4) - gap, top + least), height);
    right = Math.min(Math.max(right - gap, left + least), width);
    const colour = scale.colourAt(shares[mark]);
    for (let row = Math.max(top, 0); row < bottom; row++) {
      for (let i = row * width + Math.max(left, 0); i < row * width + right; i++)
        pixels[i] = colour;
    }
  }
  context.putImageData(image, 0, 0);
}

/** Return the mark with the smallest `gapTo(mark)`, or -1 if none is within `reach`. */
function closest({ count }, gapTo, reach) {
  let [best, least] = [-1, reach];
  for (let mark = 0; mark < count; mark++) {
    const gap = gapTo(mark);
    if (gap <= least) [best, least] = [mark, gap];
  }
  return best;
}

const centrePixel = ({ marks, view }, mark) => [view.left(marks.x[mark]), view.top(marks.y[mark])];

const rectangles = {
  place: centrePixel,

  paint(context, plane) {
    const { y, halfHeight } = plane.marks;
    const perY = (plane.view.perY * context.canvas.height) / plane.view.height;
    const ceiling = plane.view.box[1][1];
    fillPixels(context, plane, plane.scale.ground, (mark, rows) => {
      rows[0] = (ceiling - y[mark] - halfHeight[mark]) * perY;
      rows[1] = (ceiling - y[mark] + halfHeight[mark]) * perY;
    });
  },

  pick({ marks, view }, left, top) {
    const [[x, y], { perX, perY }] = [view.pointAt(left, top), view];
    const gapTo = (mark) =>
      Math.max(
        (Math.abs(x - marks.x[mark]) - marks.halfWidth[mark]) * perX,
        (Math.abs(y - marks.y[mark]) - marks.halfHeight[mark]) * perY,
      );
    return closest(marks, gapTo, 2 * marks.halfWidth[0] * perX < REACH ? REACH : 1e-6);
  },

  trace(path, plane, mark) {
    const [left, top] = centrePixel(plane, mark);
    const across = Math.max(plane.marks.halfWidth[mark] * plane.view.perX, 1.5);
    const up = Math.max(plane.marks.halfHeight[mark] * plane.view.perY, 1.5);
    path.rect(left - across, top - up, 2 * across, 2 * up);
  },
};

/**
 * Return the top and the foot of a mark's bar, as fractions of the plane's height from the top. A
 * node with no value gets a short stub.
 */
function barEnds({ shares, scale }, mark) {
  const zero = scale.zero ?? 0;
  const share = Number.isNaN(shares[mark]) ? zero : clamp(shares[mark], 0, 1);
  return [Math.min(1 - Math.max(share, zero), 0.99 - zero), 1 - Math.min(share, zero)];
}

/** Paints one-dimensional cells as bars, whose height shows the value as their colour does. */
const bars = {
  place: (plane, mark) => [
    plane.view.left(plane.marks.x[mark]),
    Math.max(barEnds(plane, mark)[0] * plane.view.height, 5),
  ],

  paint(context, plane) {
    fillPixels(context, plane, plane.scale.zero ? "#b4bac6" : "#eceef2", (mark, rows) => {
      const ends = barEnds(plane, mark);
      rows[0] = ends[0] * context.canvas.height;
      rows[1] = ends[1] * context.canvas.height;
    });
  },

  pick({ cells, marks, view }, left, top) {
    const [[x], { perX }] = [view.pointAt(left, top), view];
    if (cells.kind === "nearest") return marks.markOf[cells.locate([x])] ?? -1;
    const gapTo = (mark) => (Math.abs(x - marks.x[mark]) - marks.halfWidth[mark]) * perX;
    return closest(marks, gapTo, 2 * marks.halfWidth[0] * perX < REACH ? REACH : 1e-6);
  },

  trace(path, plane, mark) {
    const { marks, view } = plane;
    const [top, foot] = barEnds(plane, mark).map((share) => share * view.height);
    const across = Math.max(marks.halfWidth[mark] * view.perX, 1);
    path.rect(view.left(marks.x[mark]) - across, top, 2 * across, foot - top);
  },
};

/** Add the rings of a cell's outline to a path, in pixels. */
function traceCell(path, { marks, view }, cell) {
  const { rings, corners, points } = marks.outlines;
  for (let ring = rings[cell]; ring < rings[cell + 1]; ring++) {
    for (let i = corners[ring]; i < corners[ring + 1]; i++) {
      path[i === corners[ring] ? "moveTo" : "lineTo"](
        view.left(points[0][i]),
        view.top(points[1][i]),
      );
    }
    path.closePath();
  }
}

/** Write each mark's name on it, if the name fits within `roomOf(mark)` pixels. */
function writeNames(context, plane, nameOf, roomOf) {
  context.font = plane.font(0.88);
  context.textAlign = "center";
  context.textBaseline = "middle";
  for (let mark = 0; mark < plane.marks.count; mark++) {
    const room = roomOf(mark);
    if (room < 14 || context.measureText(nameOf(mark)).width > room) continue;
    context.fillStyle = isDark(plane.scale.colourAt(plane.shares[mark])) ? "#fff" : "#1c2230";
    context.fillText(nameOf(mark), ...centrePixel(plane, mark));
  }
}

const outlines = {
  place: centrePixel,

  paint(context, plane) {
    const { cells, marks, view, scale, shares } = plane;
    context.fillStyle = "#f4f5f8";
    context.fillRect(0, 0, view.width, view.height);
    context.strokeStyle = "#1c223066";
    context.lineWidth = marks.count > 500 ? 0.4 : 0.8;
    for (let cell = 0, mark = 0; cell < cells.sites[0].length; cell++) {
      const isNode = cells.numbers[mark] === cell;
      context.fillStyle = isNode ? css(scale.colourAt(shares[mark++])) : scale.ground;
      context.beginPath();
      traceCell(context, plane, cell);
      context.fill("evenodd");
      context.stroke();
    }
    if (cells.kind !== "polygons" || !cells.named) return;
    const { rings, corners, points } = marks.outlines;
    const widthOf = (mark) => {
      const cell = cells.numbers[mark];
      const xs = points[0].subarray(corners[rings[cell]], corners[rings[cell + 1]]);
      return 2 * view.perX * Math.min(...extent(xs).map((end) => Math.abs(end - marks.x[mark])));
    };
    writeNames(context, plane, (mark) => cells.named[mark], widthOf);
  },

  pick({ cells, marks, view, axes }, left, top) {
    const point = view.pointAt(left, top);
    return marks.markOf[cells.locate(axes.map((axis) => point[axis]))] ?? -1;
  },

  trace: (path, plane, mark) => traceCell(path, plane, plane.cells.numbers[mark]),
};

/** Return the dots' radius in pixels, which grows with the zoom and shrinks with their number. */
function dotRadius({ marks, view }) {
  const room = (view.width * view.zoom) / Math.sqrt(marks.count);
  return clamp(0.13 * room, 1.5, Math.min(18, (view.width * view.zoom) / 32));
}

/** Return the control point that curves a link to its right, so opposite links do not overlap. */
export function bend([x0, y0], [x1, y1]) {
  return [(x0 + x1) / 2 + 0.1 * (y0 - y1), (y0 + y1) / 2 + 0.1 * (x1 - x0)];
}

/** Draw all the links of a layout as curves, with likelier links darker and wider. */
function drawEveryLink(context, plane) {
  const { starts, targets, weights } = plane.network;
  const boldness = Math.min(1, (20 * plane.view.zoom) / Math.sqrt(targets.length));
  for (let node = 0; node < plane.marks.count; node++) {
    const from = centrePixel(plane, node);
    for (let link = starts[node]; link < starts[node + 1]; link++) {
      const to = centrePixel(plane, targets[link]);
      const strength = boldness * Math.sqrt(weights[link]);
      context.strokeStyle = `rgb(91 100 116 / ${0.1 + 0.15 * boldness + 0.5 * strength})`;
      context.lineWidth = 0.6 + 2 * strength;
      context.beginPath();
      context.moveTo(...from);
      context.quadraticCurveTo(...bend(from, to), ...to);
      context.stroke();
    }
  }
}

const dots = {
  place: centrePixel,
  radius: dotRadius,

  paint(context, plane) {
    const { cells, marks, view, scale, shares, network } = plane;
    const radius = dotRadius(plane);
    context.fillStyle = "#fafbfc";
    context.fillRect(0, 0, view.width, view.height);
    if (marks.isLayout && network.targets.length <= MOST_LINKS) drawEveryLink(context, plane);
    context.strokeStyle = "#1c2230aa";
    context.lineWidth = 0.8;
    for (let mark = 0; mark < marks.count; mark++) {
      const [left, top] = centrePixel(plane, mark);
      context.fillStyle = css(scale.colourAt(shares[mark]));
      if (radius < 2) {
        context.fillRect(left - radius, top - radius, 2 * radius, 2 * radius);
      } else if (
        Math.abs(left / view.width - 0.5) < 0.6 &&
        Math.abs(top / view.height - 0.5) < 0.6
      ) {
        context.beginPath();
        context.arc(left, top, radius, 0, 2 * Math.PI);
        context.fill();
        context.stroke();
      }
    }
    if (!marks.isLayout) return;
    const room = 2 * radius - 1;
    const nameOf = (mark) => cells.brief(mark);
    writeNames(context, plane, nameOf, () => room);
    if (!cells.named || room < 14) return;
    // A name that is too wide for its dot goes under it.
    context.fillStyle = "#1c2230";
    context.strokeStyle = "#fafbfc";
    context.lineWidth = 3;
    for (let mark = 0; mark < marks.count; mark++) {
      if (context.measureText(nameOf(mark)).width <= room) continue;
      const [left, top] = centrePixel(plane, mark);
      const name = nameOf(mark).replace(/^(.{19}).{2,}$/su, "$1…");
      context.strokeText(name, left, top + radius + 10);
      context.fillText(name, left, top + radius + 10);
    }
  },

  pick(plane, left, top) {
    const { marks, view } = plane;
    const gapTo = (mark) =>
      Math.hypot(view.left(marks.x[mark]) - left, view.top(marks.y[mark]) - top);
    return closest(marks, gapTo, dotRadius(plane) + 2 * REACH);
  },

  trace(path, plane, mark) {
    const [[left, top], radius] = [centrePixel(plane, mark), dotRadius(plane) + 1];
    path.moveTo(left + radius, top);
    path.arc(left, top, radius, 0, 2 * Math.PI);
  },
};

export const PAINTERS = { rectangles, bars, outlines, dots };
