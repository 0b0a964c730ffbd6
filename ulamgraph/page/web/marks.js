// Computes the marks that stand for nodes on the plane: rectangles, bars, outlines or dots.
//
// On an unfolded plane a node has two images: copy 0 and its mirror image, copy 1. In a projection,
// many images share one mark. `markOf[node + copy * size]` is an image's mark, or -1 if that image
// is not drawn. `size` is the number of nodes.

import { clamp, extent } from "./numbers.js";

/** Return the marks for a network's cells on two `axes`: their style, positions and box. */
export function marksFor(cells, size, axes, isUnfolded) {
  if (cells.kind === "labels") return layoutDots(cells, size);
  const isLine = cells.names.length === 1;
  const make = cells.kind === "grid" ? rectangles : isLine ? intervals : sites;
  const marks = make(cells, size, isLine ? [0] : axes, isUnfolded);
  if (isLine) return { ...marks, style: "bars", box: [marks.box[0], [0, 1]], names: cells.names };
  const hidden = cells.names.filter((_, axis) => !axes.includes(axis));
  return { ...marks, names: axes.map((axis) => cells.names[axis]), hidden };
}

/** Return the marks of a grid: a rectangle for each cell, or for each line of sight in 3-D. */
function rectangles(cells, size, axes, isUnfolded) {
  const { indices, fold } = cells;
  const scales = axes.map((axis) => gridAxis(cells, axis, isUnfolded));
  const copies = fold && isUnfolded ? 2 : 1;
  const markOf = new Int32Array(copies * size).fill(-1);
  const middles = axes.map(() => new Float64Array(markOf.length));
  const halves = axes.map(() => new Float64Array(markOf.length));
  const seen = axes.length < indices.length ? new Map() : null;
  const rows = cells.shape.at(-1);
  let count = 0;
  for (let copy = 0; copy < copies; copy++) {
    for (let node = 0; node < indices[0].length; node++) {
      // An upper fold keeps the middle row whole, so its cells have no second image.
      if (copy && fold === "upper" && 2 * indices.at(-1)[node] + 1 === rows) continue;
      let key = 0;
      for (let k = 0; k < axes.length; k++) {
        const place = scales[k].place(indices[axes[k]][node], copy, middles[k], halves[k], count);
        key = key * 2 * cells.shape[axes[k]] + place;
      }
      const mark = seen?.get(key) ?? count++;
      seen?.set(key, mark);
      markOf[node + copy * size] = mark;
    }
  }
  const [x, y = new Float64Array(count)] = middles;
  const [halfWidth, halfHeight] = halves;
  const box = scales.map((scale) => scale.range);
  const [across, up = across] = scales.map((scale) => scale.width);
  const cellsInBox = scales.reduce((n, { range, width }) => (n * (range[1] - range[0])) / width, 1);
  return {
    style: "rectangles",
    isToScale: Math.abs(across / up - 1) < 0.01 || (haveSimilarLengths(box) && across >= up),
    isThin: count < cellsInBox / 20,
    hasGaps: count < cellsInBox - 1e-6,
    ...{ count, markOf, x, y, halfWidth, halfHeight, box },
  };
}

/**
 * Return one axis of a grid: its cells' width, the range shown, and `place`. That function writes a
 * cell's middle and half width into the arrays at `mark`, and returns an integer key of the
 * position.
 */
function gridAxis({ bounds, shape, periodic, fold }, axis, isUnfolded) {
  const [[low, high], n] = [bounds[axis], shape[axis]];
  const width = (high - low) / n;
  const cut = axis === shape.length - 1 ? fold : null;
  // As in the paper, an unfolded torus has p = 0 in the middle.
  const isCentred = isUnfolded && cut === "lower" && periodic[axis];
  let span = isCentred ? [-n / 2, n / 2] : [0, n];
  if (cut && !isUnfolded) span = cut === "lower" ? [0, n / 2] : [Math.floor(n / 2), n];
  return {
    width,
    range: span.map((index) => low + index * width),
    place(index, isMirrored, middles, halves, mark) {
      const length = cut === "lower" ? Math.min(1, n / 2 - index) : 1;
      const start = isMirrored ? n - index - length : index;
      middles[mark] = low + (start + length / 2 - (isMirrored && isCentred ? n : 0)) * width;
      halves[mark] = (length * width) / 2;
      return 2 * start;
    },
  };
}

/** Return whether a box's sides are within a factor e, and so are likely to have the same unit. */
function haveSimilarLengths([across, up = across]) {
  return Math.abs(Math.log((across[1] - across[0]) / (up[1] - up[0]))) < 1;
}

/** Give each of the first `count` nodes the mark of its own number. "outside" gets none. */
function oneMarkPerNode(size, count) {
  return { count, markOf: Int32Array.from({ length: size }, (_, i) => (i < count ? i : -1)) };
}

/**
 * Return the marks of Voronoi cells or regions: outlines in 2-D. Above two dimensions they are
 * dots, since the projected cells would overlap.
 */
function sites({ kind, numbers, sites, bounds, outlines }, size, axes) {
  const [x, y] = axes.map((axis) => Float64Array.from(numbers, (cell) => sites[axis][cell]));
  // Regions may fill only a little of their bounds, as those of a longitude do.
  const frame = (axis) => {
    const [low, high] = extent(outlines.points[axis]);
    return [low - (high - low) / 50, high + (high - low) / 50];
  };
  const box = axes.map((axis) => (kind === "polygons" ? frame(axis) : bounds[axis]));
  const common = {
    ...oneMarkPerNode(size, numbers.length),
    x,
    y,
    box,
    isToScale: haveSimilarLengths(box),
  };
  if (!outlines) return { ...common, style: "dots" };
  const points = axes.map((axis) => outlines.points[axis]);
  const hasGaps = numbers.length < sites[0].length;
  return { ...common, style: "outlines", outlines: { ...outlines, points }, hasGaps };
}

/**
 * Return the marks of Voronoi cells on a line, each reaching half way to its neighbours. A cell
 * that wraps round a periodic axis is drawn only up to the axis's end.
 */
function intervals({ numbers, sites: [places], bounds, periodic }, size) {
  const sorted = places.slice().sort();
  const rank = new Map(Array.from(sorted, (place, i) => [place, i]));
  const [low, high] = bounds[0];
  const period = periodic[0] ? high - low : Infinity;
  const row = [sorted.at(-1) - period, ...sorted, sorted[0] + period];
  const edge = (i) => clamp((row[i] + row[i + 1]) / 2, low, high);
  const ends = Array.from(numbers, (cell) => [0, 1].map((k) => edge(rank.get(places[cell]) + k)));
  return {
    ...oneMarkPerNode(size, numbers.length),
    x: Float64Array.from(ends, ([left, right]) => (left + right) / 2),
    y: new Float64Array(numbers.length),
    halfWidth: Float64Array.from(ends, ([left, right]) => (right - left) / 2),
    box: bounds,
  };
}

/** Return the marks of nodes with no coordinates: dots at the positions from layout.py. */
function layoutDots({ places }, size) {
  const ranges = places.map((axis) => extent(axis));
  const [width, height] = ranges.map(([low, high]) => high - low + 0.16);
  const sides = [Math.max(width, 1.1 * height), Math.max(height, width / 2.2)];
  const box = ranges.map(([low, high], k) => [-1, 1].map((s) => (low + high + s * sides[k]) / 2));
  const [x, y] = places;
  return {
    ...oneMarkPerNode(size, size),
    style: "dots",
    isLayout: true,
    isToScale: true,
    x,
    y,
    box,
  };
}

/**
 * Return a value for each mark, from `values` for each node. Where nodes share a mark, `rule`
 * combines them: "least", "sum", "commonest" or "mean".
 */
export function combined({ count, markOf, hidden }, values, rule) {
  const result = new Float64Array(count).fill(Number.NaN);
  const shares = new Float64Array(count);
  const votes = new Map();
  for (let image = 0; image < markOf.length; image++) {
    const mark = markOf[image];
    const value = values[image < values.length ? image : image - values.length];
    if (mark < 0 || !Number.isFinite(value)) continue;
    if (rule === "commonest" && hidden?.length) {
      const key = value * count + mark;
      const tally = (votes.get(key) ?? 0) + 1;
      votes.set(key, tally);
      if (tally > shares[mark]) [shares[mark], result[mark]] = [tally, value];
    } else if (shares[mark]++ === 0) result[mark] = value;
    else if (rule === "least") result[mark] = Math.min(result[mark], value);
    else result[mark] += rule === "sum" ? value : (value - result[mark]) / shares[mark];
  }
  return result;
}

/**
 * Return the node that a click on a mark selects: of those that share it, the one of top weight.
 */
export function nodeAt({ markOf }, mark, weights) {
  const size = weights.length;
  let best = -1;
  for (let image = markOf.indexOf(mark); image >= 0; image = markOf.indexOf(mark, image + 1)) {
    if (best < 0 || weights[image % size] > weights[best % size]) best = image;
  }
  return { node: best % size, copy: Math.floor(best / size), mark };
}
