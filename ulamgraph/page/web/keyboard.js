// Handles the keyboard. Shortcuts work anywhere outside a field, and arrow keys on the plane.

import { byId } from "./dom.js";
import { DENSITY, ERDOS } from "./layers.js";
import { clamp } from "./numbers.js";

const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export function listenToKeys(explorer) {
  const press = (id) => () => byId(id).click();
  const step = (by) => () => explorer.setStep((explorer.step ?? explorer.erdos.max) + by);
  const turn = (by) => () => {
    const names = explorer.layers.map((layer) => layer.name);
    explorer.setLayer(names.at((names.indexOf(explorer.layer) + by) % names.length));
  };
  const anywhere = {
    w: () => explorer.toggle(ERDOS),
    d: () => explorer.toggle(DENSITY),
    u: () => explorer.cells.fold && press("unfold")(),
    ",": step(-1),
    ".": step(1),
    "[": turn(-1),
    "]": turn(1),
    "+": press("zoom-in"),
    "=": press("zoom-in"),
    "-": press("zoom-out"),
    0: press("zoom-reset"),
    escape: () => {
      byId("message").textContent = "";
      explorer.setRoute(null);
      explorer.setPointed(null);
    },
  };
  document.addEventListener("keydown", (event) => {
    const action = anywhere[event.key.toLowerCase()];
    const isShortcut = event.metaKey || (event.ctrlKey && !event.altKey);
    if (!action || isShortcut || event.target.matches("#hub, select")) return;
    event.preventDefault();
    action();
  });
  byId("plane").addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (DIRECTIONS[event.key]) walk(explorer, DIRECTIONS[event.key], event.shiftKey);
    else if (event.key === "Enter" && explorer.pointed) {
      if (event.shiftKey) explorer.showRoute(explorer.pointed.node);
      else explorer.setHub(explorer.pointed.node);
    } else if (event.key === " ") explorer.toggle(explorer.layer === DENSITY ? DENSITY : ERDOS);
    else return;
    event.preventDefault();
  });
}

/** Point at the next cell in a direction, starting from the hub, and pan to keep it in view. */
function walk(explorer, [across, down], isFast) {
  const { plane } = explorer;
  const { marks, view } = plane;
  const start = Math.max(explorer.pointed?.mark ?? plane.markOf(explorer.hub), 0);
  const stride = isFast ? view.width / 15 : 0;
  let [best, least] = [start, Infinity];
  for (let mark = 0; mark < marks.count; mark++) {
    const dx = (marks.x[mark] - marks.x[start]) * view.perX;
    const dy = (marks.y[start] - marks.y[mark]) * view.perY;
    const ahead = dx * across + dy * down;
    const cost = Math.abs(ahead - stride) + 3 * Math.abs(dx * down + dy * across);
    if (ahead > 1e-9 && cost < least) [best, least] = [mark, cost];
  }
  explorer.pointAt(best);
  const [left, top] = plane.place(best);
  const shift = [clamp(left, 30, view.width - 30) - left, clamp(top, 30, view.height - 30) - top];
  if (shift[0] || shift[1]) explorer.move(1, [left, top], shift);
}
