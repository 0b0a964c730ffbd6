// Tracks the visible part of the plane, and converts between coordinates and CSS pixels.

import { clamp } from "./numbers.js";

/** The greatest magnification. It is a judgement. */
const MOST_ZOOM = 1e5;

export class Viewport {
  /**
   * Start by showing all of `box`. With `isLine`, the vertical axis shows values and never zooms.
   */
  constructor(box, isLine) {
    this.whole = box;
    this.zooms = [true, !isLine];
    this.box = box;
    this.width = 1;
    this.height = 1;
  }

  get zoom() {
    return (this.whole[0][1] - this.whole[0][0]) / (this.box[0][1] - this.box[0][0]);
  }

  /** The pixels per unit of the horizontal coordinate. */
  get perX() {
    return this.width / (this.box[0][1] - this.box[0][0]);
  }

  get perY() {
    return this.height / (this.box[1][1] - this.box[1][0]);
  }

  /** Convert a horizontal coordinate to pixels from the left edge. */
  left(x) {
    return (x - this.box[0][0]) * this.perX;
  }

  /** Convert a vertical coordinate to pixels from the top edge. */
  top(y) {
    return (this.box[1][1] - y) * this.perY;
  }

  /** Convert a pixel to coordinates. */
  pointAt(left, top) {
    return [this.box[0][0] + left / this.perX, this.box[1][1] - top / this.perY];
  }

  /** Zoom by `factor` about a pixel, and pan by `shift`. Return whether the view changed. */
  move(factor, [left, top], shift = [0, 0]) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    const anchor = this.pointAt(left, top);
    const shares = [(left + shift[0]) / this.width, 1 - (top + shift[1]) / this.height];
    const before = String(this.box);
    this.box = this.whole.map(([low, high], axis) => {
      if (!this.zooms[axis] || zoom < 1 + 1e-9) return [low, high];
      const span = (high - low) / zoom;
      const start = clamp(anchor[axis] - shares[axis] * span, low, high - span);
      return [start, start + span];
    });
    return String(this.box) !== before;
  }
}
