// Draws the phase plane: its marks, their colours, and the axes and colour bar around them.

import { scaleFor } from "./colours.js";
import { byId, element } from "./dom.js";
import { combined, marksFor } from "./marks.js";
import { clamp, ticks } from "./numbers.js";
import { PAINTERS } from "./painters.js";
import { Viewport } from "./viewport.js";

/** How each kind of layer combines the nodes that share a mark. Other kinds take the mean. */
const RULES = { density: "sum", "log density": "sum", label: "commonest" };

export class Plane {
  constructor(cells, network, palettes) {
    Object.assign(this, { cells, network, palettes });
  }

  /** Compute the marks for these two axes, and reset the view and the plane's aspect ratio. */
  arrange(axes, isUnfolded) {
    this.axes = axes;
    this.marks = marksFor(this.cells, this.network.size, axes, isUnfolded);
    const { style, box, isToScale } = this.marks;
    this.painter = PAINTERS[style];
    this.view = new Viewport(box, style === "bars");
    const natural = (box[0][1] - box[0][0]) / (box[1][1] - box[1][0]);
    const aspect = style === "bars" ? 2 : isToScale ? clamp(natural, 0.75, 2.5) : 1.6;
    byId("figure").style.setProperty("--aspect", aspect);
    this.measure();
  }

  /** Read the plane's size and the font from the document. */
  measure() {
    const { width, height } = byId("frame").getBoundingClientRect();
    Object.assign(this.view, { width: width || 1, height: height || 1 });
    const { fontSize, fontFamily } = getComputedStyle(document.body);
    this.font = (size) => `${size * Number.parseFloat(fontSize)}px ${fontFamily}`;
  }

  /** Compute a layer's colour scale and each mark's position on it, and paint the colour bar. */
  colour(layer) {
    this.layer = layer;
    this.rule = layer.rule ?? RULES[layer.kind] ?? "mean";
    const values = combined(this.marks, layer.values, this.rule);
    // The outside state has no mark, but it shares the colour scale.
    const outside = layer.values[this.cells.outside];
    const all = new Float64Array(values.length + 1);
    all.set(values);
    all[values.length] = outside ?? Number.NaN;
    this.scale = scaleFor(layer, all, this.palettes);
    const [shares, { share }] = [new Float64Array(values.length), this.scale];
    for (let mark = 0; mark < shares.length; mark++) shares[mark] = share(values[mark]);
    this.shares = shares;
    const bar = byId("bar");
    [bar.width, bar.height] = [1, this.scale.pixels.length];
    const bytes = new Uint8ClampedArray(this.scale.pixels.slice().reverse().buffer);
    bar.getContext("2d").putImageData(new ImageData(bytes, 1), 0, 0);
  }

  /** Clear the canvas `id`, size it to the screen's pixels, and return a context in CSS pixels. */
  context(id) {
    const [canvas, { width, height }] = [byId(id), this.view];
    const size = [width, height].map((length) => Math.round(length * devicePixelRatio) || 1);
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const context = canvas.getContext("2d");
    context.setTransform(size[0] / width, 0, 0, size[1] / height, 0, 0);
    context.clearRect(0, 0, width, height);
    return context;
  }

  /** Paint the marks, and write the ticks and the names of the axes. */
  draw() {
    const { marks, view, scale, layer } = this;
    this.painter.paint(this.context("plane"), this);
    byId("plane").classList.toggle("zoomed", view.zoom > 1);
    const isLine = marks.style === "bars";
    const [across, up] = [view.width / 110, Math.max(view.height / 65, 3.5)];
    const onAxis = (axis, count) => (marks.isLayout ? [] : ticks(...view.box[axis], count));
    setTicks("x-ticks", onAxis(0, across));
    setTicks("y-ticks", isLine ? scale.ticks(up) : onAxis(1, up));
    setTicks("bar-ticks", scale.ticks(up));
    const hidden = marks.style === "rectangles" ? marks.hidden.join(", ") : "";
    const meaning = layer.label + (hidden && `: ${this.rule} over ${hidden}`);
    byId("bar-name").textContent = isLine ? "" : meaning;
    byId("x-name").textContent = marks.names?.[0] ?? "Likely transitions join near neighbours.";
    byId("y-name").textContent = isLine ? layer.label : (marks.names?.[1] ?? "");
  }

  /** Return the pixel at which a mark is drawn. */
  place(mark) {
    return this.painter.place(this, mark);
  }

  /** Return a node's mark, or with `copy` 1 its mirror image's if it has one. "outside" has -1. */
  markOf(node, copy = 0) {
    const mark = this.marks.markOf[node + copy * this.network.size];
    return mark >= 0 ? mark : this.marks.markOf[node];
  }
}

/** Replace the tick labels in the element `id`. */
function setTicks(id, marked) {
  const tick = ({ at, label }) => element("span", { style: `--at: ${100 * at}%` }, label);
  byId(id).replaceChildren(...marked.map(tick));
}
