// Finds the node that a user's text names, and describes a node as text.

import { BEYOND, EMPTY, PARTITIONS } from "./partitions.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
/** The degrees in a full turn of longitude. */
const TURN = 360;

/** Holds the record that cells.py writes, with the methods that look nodes up in it. */
export class Cells {
  constructor(record) {
    Object.assign(this, record);
    this.partition = PARTITIONS[record.kind];
  }

  /** Return the node at a point, or EMPTY or BEYOND. Beyond the cells it may be "outside". */
  locate(point) {
    const node = this.partition.locate(this, point);
    if (node !== BEYOND || this.outside === null) return node;
    // Nothing lies beyond the end of a periodic axis, so a point there is a typing error.
    const hasLeft = ([low, high], axis) =>
      !this.periodic[axis] && !(low <= point[axis] && point[axis] <= high);
    return this.kind === "polygons" || this.bounds.some(hasLeft) ? this.outside : BEYOND;
  }

  /** Convert a longitude to the cells' convention, from -180 or from 0. Other values are kept. */
  wrapLongitude(value, axis) {
    if (!this.longitudes?.[axis] || value < -TURN / 2 || value > TURN) return value;
    const [low, high] = this.bounds[axis];
    if (low <= value && value <= high) return value;
    const rest = (value - low) % TURN;
    const other = low + (rest < 0 ? rest + TURN : rest);
    return other <= high ? other : value;
  }

  /**
   * Look up a typed point or name, as `erdos --hub` does. Return `{node}`, or `{problem}` with a
   * message.
   */
  find(typed) {
    const named = this.findName(typed.trim());
    if (!named.problem) return named;
    const parts = typed.replaceAll("−", "-").split(",");
    const isNumeric = parts.every((part) => NUMBER.test(part.trim()));
    if (!isNumeric || parts.length !== this.names.length) return named;
    const node = this.locate(parts.map((part, axis) => this.wrapLongitude(Number(part), axis)));
    return node >= 0 ? { node } : { problem: this.whyNot(node, typed) };
  }

  /** Look up a node by its unique name, exactly and then ignoring case. Return as `find` does. */
  findName(name) {
    for (const normalise of [String, (text) => text.toLowerCase()]) {
      const matches = (other) => other && normalise(other) === normalise(name);
      const node = this.named?.findIndex(matches) ?? -1;
      if (node >= 0 && node === this.named.findLastIndex(matches)) return { node };
    }
    const or = this.named ? ", or the name of a node" : "";
    const needs = `a hub is one number for each of ${this.names.join(", ")}${or}`;
    return { problem: `There is no “${name}”: ${needs}.` };
  }

  /** Return the message for a point that has no node. `failure` is EMPTY or BEYOND. */
  whyNot(failure, typed) {
    if (this.kind === "labels") return `No node has the ${this.names[0]} ${typed}.`;
    const place = typed ? `The point (${typed})` : "That point";
    return failure === EMPTY
      ? `${place} is in a cell that is not a node: an island, or a part that was never visited.`
      : `${place} lies beyond the cells.`;
  }

  /** Return a node's centre, rounded to few digits but still within the node's cell. */
  coordinates(node) {
    const centre = this.partition.centre(this, node);
    if (this.kind === "labels") return centre;
    const across = this.sites && this.sites[0].length ** (1 / centre.length);
    for (let more = 1; more < 6; more++) {
      const point = centre.map((value, axis) => {
        const [low, high] = this.bounds[axis];
        const width = (high - low) / Math.max(across ?? this.shape[axis], 100);
        const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(width));
        return digits + more < 0 ? 0 : Number(value.toPrecision(Math.min(digits + more + 1, 17)));
      });
      if (this.locate(point) === node) return point;
    }
    return centre;
  }

  /** Return the text that selects this node, in `find` and in `erdos --hub`. */
  address(node) {
    const name = this.named?.[node];
    return name && this.find(name).node === node ? name : this.coordinates(node).join(",");
  }

  /** Return a node's name or its bare coordinates, for use in a list. */
  brief(node) {
    return this.named?.[node] || this.coordinates(node).join(", ").replaceAll("-", "−");
  }

  /** Return a node's name and its labelled coordinates, as in "East (x = 0.5, y = 0)". */
  describe(node) {
    const name = this.named?.[node];
    if (node === this.outside) return name;
    const values = this.coordinates(node).map((value) => String(value).replaceAll("-", "−"));
    const joiner = this.kind === "labels" ? " " : " = ";
    const place = this.names.map((axis, i) => axis + joiner + values[i]).join(", ");
    return name ? `${name} (${place})` : place;
  }
}
