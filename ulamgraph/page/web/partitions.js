// Finds the node at a point, with the same arithmetic as ulamgraph's Python partitions.
//
// Each kind of partition has `locate`, which returns a node, EMPTY or BEYOND, and `centre`, which
// returns a node's coordinates.

/** The point is in a cell that is not a node. */
export const EMPTY = -1;
/** The point is in no cell. */
export const BEYOND = -2;

/** Return the index below `count` at which the rising `compare` is 0, by bisection, or EMPTY. */
function search(count, compare) {
  let [low, high] = [0, count - 1];
  while (low <= high) {
    const middle = (low + high) >> 1;
    const order = compare(middle);
    if (order === 0) return middle;
    if (order < 0) low = middle + 1;
    else high = middle - 1;
  }
  return EMPTY;
}

/** Return the node of a cell's number, or EMPTY. */
export const nodeOfCell = ({ numbers }, cell) => search(numbers.length, (i) => numbers[i] - cell);

const isWithin = ({ bounds }, point) =>
  bounds.every(([low, high], axis) => low <= point[axis] && point[axis] <= high);

const grid = {
  locate(cells, point) {
    if (!isWithin(cells, point)) return BEYOND;
    const { bounds, periodic, shape, fold, indices } = cells;
    const unit = bounds.map(([low, high], axis) => {
      const share = (point[axis] - low) / (high - low);
      return periodic[axis] ? share - Math.floor(share) : share;
    });
    let at = unit.map((share, axis) => Math.min(Math.floor(share * shape[axis]), shape[axis] - 1));
    const isFlipped =
      fold === "lower" ? unit.at(-1) >= 0.5 : fold && at.at(-1) < Math.floor(shape.at(-1) / 2);
    if (isFlipped) at = at.map((index, axis) => shape[axis] - 1 - index);
    return search(indices[0].length, (node) => {
      const axis = at.findLastIndex((index, k) => indices[k][node] !== index);
      return axis < 0 ? 0 : indices[axis][node] - at[axis];
    });
  },

  centre({ bounds, shape, fold, indices }, node) {
    return bounds.map(([low, high], axis) => {
      const isHalved = fold === "lower" && axis === shape.length - 1;
      const middle = Math.min(
        indices[axis][node] + 0.5,
        isHalved ? shape[axis] / 2 - 0.25 : Infinity,
      );
      return low + (middle / shape[axis]) * (high - low);
    });
  },
};

/** Return the centre of a node's Voronoi cell or region. */
const site = ({ sites, numbers }, node) => sites.map((axis) => axis[numbers[node]]);

const nearest = {
  locate(cells, point) {
    if (!isWithin(cells, point)) return BEYOND;
    const { sites, bounds, periodic } = cells;
    let [best, least] = [0, Infinity];
    for (let cell = 0; cell < sites[0].length; cell++) {
      let square = 0;
      for (let axis = 0; axis < sites.length; axis++) {
        const [low, high] = bounds[axis];
        const gap = Math.abs(point[axis] - sites[axis][cell]);
        square += (periodic[axis] ? Math.min(gap, high - low - gap) : gap) ** 2;
      }
      if (square < least) [best, least] = [cell, square];
    }
    return nodeOfCell(cells, best);
  },
  centre: site,
};

const polygons = {
  locate(cells, point) {
    const [xs, ys] = cells.bounds.map(([low, high], axis) => {
      if (!cells.periodic[axis]) return [point[axis]];
      const value = point[axis] - Math.floor((point[axis] - low) / (high - low)) * (high - low);
      return value === low ? [low, high] : [value]; // A periodic axis's two ends are one point.
    });
    const cell = cells.sites[0].findIndex((_, candidate) =>
      xs.some((x) => ys.some((y) => covers(cells.outlines, candidate, x, y))),
    );
    return cell < 0 ? BEYOND : nodeOfCell(cells, cell);
  },
  centre: site,
};

/** Return whether a cell's polygon contains a point, by the even-odd rule. Its edge counts. */
function covers({ rings, corners, points: [xs, ys] }, cell, x, y) {
  let isInside = false;
  for (let ring = rings[cell]; ring < rings[cell + 1]; ring++) {
    for (let a = corners[ring + 1] - 1, b = corners[ring]; b < corners[ring + 1]; a = b++) {
      const side = (xs[b] - xs[a]) * (y - ys[a]) - (ys[b] - ys[a]) * (x - xs[a]);
      const isBetween = (x - xs[a]) * (x - xs[b]) <= 0 && (y - ys[a]) * (y - ys[b]) <= 0;
      if (side === 0 && isBetween) return true;
      if (ys[a] > y !== ys[b] > y && side > 0 === ys[b] > ys[a]) isInside = !isInside;
    }
  }
  return isInside;
}

const labels = {
  locate: (cells, [label]) => nodeOfCell(cells, cells.bounds ? Math.round(label) : label),
  centre: ({ numbers }, node) => [numbers[node]],
};

export const PARTITIONS = { grid, nearest, polygons, labels };
