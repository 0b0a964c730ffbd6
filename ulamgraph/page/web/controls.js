// Connects the page's menus, buttons and fields to the explorer.

import { byId, element } from "./dom.js";
import { areCrowded, drawEigenvalues, inPairs, markEigenvalue } from "./eigenvalues.js";
import { DENSITY, ERDOS } from "./layers.js";

const on = (id, type, listener) => byId(id).addEventListener(type, listener);

export function connectControls(explorer, eigenvalues) {
  connectLayers(explorer);
  connectAxes(explorer);
  connectZoom(explorer);
  connectSpectrum(explorer, eigenvalues);
  on("play-wave", "click", () => explorer.toggle(ERDOS));
  on("play-density", "click", () => explorer.toggle(DENSITY));
  on("step", "input", () => explorer.setStep(byId("step").valueAsNumber));
  on("hub", "keydown", ({ key }) => key === "Enter" && explorer.typeHub(byId("hub").value));
  const outside = { node: explorer.cells.outside, copy: 0, mark: -1 };
  on("outside", "click", () => explorer.setHub(outside.node));
  for (const type of ["pointerenter", "focus"])
    on("outside", type, () => explorer.setPointed(outside));
  for (const type of ["pointerleave", "blur"]) on("outside", type, () => explorer.setPointed(null));
}

/** Fill the menu of layers, under their groups' headings, and listen to it. */
function connectLayers(explorer) {
  const menu = byId("layer");
  for (const { name, group, menu: words } of explorer.layers) {
    if (menu.lastElementChild?.label !== group) menu.append(element("optgroup", { label: group }));
    menu.lastElementChild.append(new Option(words, name));
  }
  on("layer", "change", () => explorer.setLayer(menu.value));
}

/** Set up the two menus that choose the axes, and the checkbox that unfolds the plane. */
function connectAxes(explorer) {
  const { names, fold } = explorer.cells;
  const menus = [byId("across"), byId("up")];
  byId("axes").hidden = names.length < 3;
  byId("folding").hidden = !fold;
  byId("unfold").checked = false; // A browser may remember it over a reload.
  const arrange = (axes) => explorer.arrange(axes, byId("unfold").checked);
  on("unfold", "change", () => arrange(explorer.plane.axes));
  for (const [k, menu] of menus.entries()) {
    menu.append(...names.map((name, axis) => new Option(name, axis, axis === k, axis === k)));
    menu.addEventListener("change", () => {
      // Choosing the other menu's axis swaps the two.
      if (menu.value === menus[1 - k].value) menus[1 - k].value = explorer.plane.axes[k];
      arrange(menus.map((choice) => Number(choice.value)));
    });
  }
}

/** Make the zoom buttons zoom about the cell that is pointed at, or else about the middle. */
function connectZoom(explorer) {
  for (const [id, factor] of Object.entries({ "zoom-in": 2, "zoom-out": 0.5, "zoom-reset": 0 })) {
    on(id, "click", () => {
      const { plane, pointed } = explorer;
      const middle = [plane.view.width / 2, plane.view.height / 2];
      explorer.move(factor, pointed?.mark >= 0 ? plane.place(pointed.mark) : middle);
    });
  }
}

/** Draw the panel of eigenvalues, and listen to its checkbox for magnifying. */
function connectSpectrum(explorer, computed) {
  const eigenvalues = inPairs(computed);
  byId("spectrum").hidden = eigenvalues.length === 0;
  byId("magnify").checked = areCrowded(eigenvalues);
  const draw = () => {
    drawEigenvalues(eigenvalues, byId("magnify").checked, (name) => explorer.setLayer(name));
    markEigenvalue(explorer.layer);
  };
  on("magnify", "change", draw);
  draw();
}
