// Holds the state of the page (hub, layer, step and pointed cell), and the actions that change it.

import { readAddress, writeAddress } from "./address.js";
import { Cells } from "./cells.js";
import { byId, setList } from "./dom.js";
import { markEigenvalue } from "./eigenvalues.js";
import { drawHistogram } from "./histogram.js";
import { DENSITY, ERDOS, layersFor } from "./layers.js";
import { nodeAt } from "./marks.js";
import { Evolution, Network } from "./network.js";
import { clamp } from "./numbers.js";
import { drawOverlay } from "./overlay.js";
import { EMPTY } from "./partitions.js";
import { Plane } from "./plane.js";
import { routeText, showKeys, showPointed } from "./readout.js";

export class Explorer {
  constructor(data) {
    this.cells = new Cells(data.cells);
    this.network = new Network(data.links);
    this.layers = layersFor(data, this.network);
    this.plane = new Plane(this.cells, this.network, data.colours);
    this.plane.arrange([0, 1], false);
    this.usualHub = data.hub;
    const stationary = data.layers.find((layer) => layer.name === "stationary");
    this.importance = stationary?.values ?? this.network.inDegrees();
    this.layer = ERDOS;
    /** The wave's distance from the hub, or the density's time. Null shows every distance. */
    this.step = null;
    this.timer = null;
    this.pointed = null;
  }

  /** Show the hub and the layer that the URL names. */
  follow() {
    const { hub, layer } = readAddress();
    const lookup = hub === null ? { node: this.usualHub } : this.cells.find(hub);
    const name = this.layers.some((other) => other.name === layer) ? layer : ERDOS;
    if (lookup.node === this.hub && name === this.layer && !lookup.problem) return;
    this.measureFrom(lookup.node ?? this.hub ?? this.usualHub);
    this.enter(name);
    this.recolour();
    if (lookup.problem) this.refuse(lookup.problem);
  }

  /** Make a node the hub: compute the distances from it, and show their statistics. */
  measureFrom(hub) {
    this.hub = hub;
    this.setRoute(null);
    this.erdos = this.network.distancesFrom(hub);
    this.evolution = new Evolution(this.network, hub);
    byId("message").textContent = "";
    byId("hub").value = this.cells.address(hub);
    byId("erdos-mean").textContent = this.erdos.mean.toFixed(4);
    byId("erdos-mean").title = this.erdos.mean;
    byId("erdos-max").textContent = this.erdos.max;
    byId("erdos-unreachable").textContent = this.network.size - this.erdos.reached;
  }

  /**
   * Move the hub. A density, or a wave that is playing, restarts; other layers switch to distances.
   */
  setHub(node) {
    const replays = this.timer !== null || this.layer === DENSITY;
    this.measureFrom(node);
    this.enter(replays ? this.layer : ERDOS);
    if (replays) this.play(this.layer);
    else this.recolour();
    this.record(true);
  }

  /** Move the hub to a typed point or name, or show why that has no node. */
  typeHub(typed) {
    const { node, problem } = this.cells.find(typed);
    if (problem) this.refuse(problem);
    else this.setHub(node);
  }

  /**
   * Move the hub to the cell at a pixel, or with `isShifted` draw the route to it; or show why there
   * is no node there.
   */
  click(left, top, isShifted) {
    const { painter, marks, view, axes } = this.plane;
    const choose = (node) => (isShifted ? this.showRoute(node) : this.setHub(node));
    this.point(left, top);
    if (this.pointed) choose(this.pointed.node);
    else if (marks.style === "outlines") {
      const point = view.pointAt(left, top);
      const node = this.cells.locate(axes.map((axis) => point[axis]));
      if (node >= 0) choose(node);
      else this.refuse(this.cells.whyNot(node));
    } else if (!painter.radius) this.refuse(this.cells.whyNot(EMPTY));
  }

  /** Draw the route from the hub to a node, by the fewest links, or say that there is none. */
  showRoute(goal) {
    const route = this.network.routeTo(goal, this.erdos.distances);
    this.setRoute(route);
    byId("route").textContent = routeText(this.cells, goal, route);
    this.setPointed(null);
  }

  /** Keep `route`, or none if it is null, for the next drawing. */
  setRoute(route) {
    this.route = route;
    byId("route").textContent = "";
  }

  /** Show why a hub was rejected, and say which hub remains. */
  refuse(problem) {
    byId("message").textContent = `${problem} The hub is ${this.cells.describe(this.hub)}.`;
  }

  /** Write the current hub and layer to the URL. */
  record(isNewEntry) {
    writeAddress(
      this.cells.address(this.hub),
      this.layer === ERDOS ? null : this.layer,
      isNewEntry,
    );
  }

  /** Stop playing and make `name` the current layer, without redrawing. */
  enter(name) {
    this.pause();
    this.layer = name;
    this.step = name === DENSITY ? 0 : null;
  }

  /** Switch to the layer `name`, redraw, and update the URL. */
  setLayer(name) {
    byId("message").textContent = "";
    this.enter(name);
    this.recolour();
    this.record(false);
  }

  /** Pause and show one step of the density or the wave. Other layers switch to the wave. */
  setStep(step, name = this.layer === DENSITY ? DENSITY : ERDOS) {
    if (name !== this.layer) this.setLayer(name);
    this.pause();
    this.step = clamp(step, 0, this.plane.layer.steps);
    this.recolour();
  }

  /** Play the wave or the density `name`, or pause it if it is playing. */
  toggle(name) {
    if (this.timer !== null && name === this.layer) {
      this.pause();
      return;
    }
    if (name !== this.layer) this.setLayer(name);
    if (this.step >= this.plane.layer.steps) this.step = null;
    this.play(name);
  }

  /** Animate the wave or the density from the current step to the last. */
  play(name) {
    this.step ??= 0;
    this.recolour();
    const advance = () => {
      if (this.step >= this.plane.layer.steps) {
        this.pause();
        return;
      }
      // Play the first steps slowly and then speed up, so that a long tail does not take minutes.
      this.timer = setTimeout(
        () => {
          this.step += 1 + Math.floor(this.step / 300);
          this.step = Math.min(this.step, this.plane.layer.steps);
          this.recolour();
          advance();
        },
        clamp(4000 / (this.step + 1), 30, 600),
      );
    };
    byId(name === ERDOS ? "play-wave" : "play-density").setAttribute("aria-pressed", true);
    advance();
  }

  pause() {
    clearTimeout(this.timer);
    this.timer = null;
    for (const id of ["play-wave", "play-density"]) byId(id).setAttribute("aria-pressed", false);
  }

  /** Choose the two axes and whether to unfold, and redraw. */
  arrange(axes, isUnfolded) {
    this.plane.arrange(axes, isUnfolded);
    this.pointed = null;
    this.recolour();
  }

  /** Zoom by `factor` about a pixel, and pan by `shift`. Return whether the view changed. */
  move(factor, pixel, shift) {
    const hasMoved = this.plane.view.move(factor, pixel, shift);
    if (hasMoved) {
      cancelAnimationFrame(this.frame);
      this.frame = requestAnimationFrame(() => this.redraw());
    }
    return hasMoved;
  }

  /** Point at the cell under a pixel. */
  point(left, top) {
    this.pointAt(this.plane.painter.pick(this.plane, left, top));
  }

  /** Point at a mark, or at nothing if `mark` is -1. */
  pointAt(mark) {
    if (mark === (this.pointed?.mark ?? -1) && this.pointed?.node !== this.cells.outside) return;
    this.setPointed(mark < 0 ? null : nodeAt(this.plane.marks, mark, this.importance));
  }

  /** Show the links and the value of `pointed`, which is `{node, copy, mark}` or null. */
  setPointed(pointed) {
    this.pointed = pointed;
    drawOverlay(this.plane, this.hub, pointed, this.route);
    showPointed(this.plane, pointed);
  }

  /** Compute the current layer's values, and update the plane and every panel from them. */
  recolour() {
    const drawn = this.layers.find((layer) => layer.name === this.layer).at(this);
    this.plane.colour(drawn);
    byId("layer").value = this.layer;
    byId("step").max = drawn.steps ?? this.erdos.max;
    byId("step").value = this.step ?? this.erdos.max;
    byId("progress").textContent = drawn.progress ?? "";
    setList("layer-notes", drawn.notes ?? []);
    const front = this.layer === ERDOS ? (this.step ?? Infinity) : Infinity;
    drawHistogram(this.erdos, front, this.plane.palettes, (step) => this.setStep(step, ERDOS));
    markEigenvalue(this.layer);
    showKeys(this.plane);
    this.redraw();
  }

  redraw() {
    this.plane.draw();
    this.setPointed(this.pointed);
  }
}
