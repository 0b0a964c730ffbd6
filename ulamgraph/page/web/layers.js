// Defines the layers by which the plane can be coloured.
//
// A layer's `at(explorer)` returns what to draw: a value for each node, its kind, and its labels.

import { eigenvalueText } from "./eigenvalues.js";
import { counted, text, whole } from "./numbers.js";

export const ERDOS = "erdos";
export const DENSITY = "density";
/** The colour of cells that the wave or the density has not reached. */
const UNLIT = "#171a22";
const capital = (words) => words[0].toUpperCase() + words.slice(1);

/** Return all layers in the menu's order: those computed here, then those from Python. */
export function layersFor({ layers, eigenvalues, about }, network) {
  const degrees = (name, direction, values) => {
    const [label, caption] = [`links ${direction}`, `How many links lead ${direction} each cell`];
    const drawn = () => ({ label, caption, kind: "whole", values: values() });
    return { name, group: "Network", menu: capital(name), at: drawn };
  };
  return [
    { name: ERDOS, group: "From the hub", menu: "Erdős number", at: waveAt },
    { name: DENSITY, group: "From the hub", menu: "Evolving density", at: densityAt },
    degrees("out-degree", "out of", () => network.outDegrees()),
    degrees("in-degree", "into", () => network.inDegrees()),
    ...["Network", "Results", "Modes"].flatMap((group) =>
      layers
        .filter((layer) => layer.group === group)
        .map((layer) => storedLayer(layer, eigenvalues, about)),
    ),
  ];
}

/** Return the wave to draw: the distances from the hub up to `step`, and NaN further out. */
function waveAt({ erdos: { distances, counts, max }, step }) {
  const front = step ?? max;
  const values = new Float64Array(distances.length);
  let within = 0;
  for (let node = 0; node < values.length; node++) {
    const isReached = distances[node] >= 0 && distances[node] <= front;
    values[node] = isReached ? distances[node] : Number.NaN;
    if (isReached) within++;
  }
  const common = { label: "Erdős number", kind: "whole", rule: "least", hasHub: true };
  const spreading = { spreads: true, blank: "not yet reached", blankColour: UNLIT };
  return {
    ...common,
    ...(front < max ? spreading : { blank: "unreachable" }),
    values,
    range: [0, max],
    caption: "Links from the hub",
    steps: max,
    progress:
      `${counted(within, "cell")} within ${counted(front, "link")}` +
      (front < max ? `, ${whole(counts[front])} new` : ""),
  };
}

/** Return the density to draw, `step` transitions after it started at the hub. */
function densityAt({ evolution, erdos, step }) {
  const values = evolution.at(step);
  let [touched, mass] = [0, 0];
  for (let node = 0; node < values.length; node++) {
    if (values[node] > 0) touched++;
    mass += values[node];
  }
  const left = mass < 0.9995 ? `, ${text(100 * mass, 3)} % left` : "";
  return {
    ...{ label: "probability", kind: "log density", blank: "untouched", blankColour: UNLIT },
    ...{ values, hasHub: true, spreads: true },
    caption: "A density that starts at the hub",
    steps: Math.min(Math.max(100, 10 * erdos.max), 1000),
    progress: `step ${step}: in ${counted(touched, "cell")}${left}`,
  };
}

/** Return the menu's entry for a layer from Python. A mode's caption has its eigenvalue. */
function storedLayer(layer, eigenvalues, { stepTime }) {
  const rank = eigenvalues.findIndex((value) => value.layer === layer.name);
  let menu = layer.name === "stationary" ? "Stationary density" : capital(layer.name);
  let caption = layer.title ? `${menu} · ${layer.title}` : menu;
  if (layer.group === "Modes") {
    const { timescale, onClock } = eigenvalues[rank];
    const plainUnit = stepTime === 1 ? " steps" : "";
    const unit = onClock ? ` steps (${onClock})` : plainUnit;
    menu += `: ${eigenvalueText(eigenvalues[rank], rank)}`;
    caption = timescale === null ? menu : `${menu} · timescale ${text(timescale)}${unit}`;
  }
  return { name: layer.name, group: layer.group, menu, at: () => ({ ...layer, caption }) };
}
