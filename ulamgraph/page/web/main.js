// Unpacks the page's data, and starts the explorer.

import { connectControls } from "./controls.js";
import { byId, element, setList } from "./dom.js";
import { Explorer } from "./explorer.js";
import { listenToPointers } from "./gestures.js";
import { listenToKeys } from "./keyboard.js";
import { counted } from "./numbers.js";
import { unpacked } from "./unpack.js";

/** Fill in the fixed text: the title, the network's size, the notes and the commands. */
function introduce({ about, notes }, network) {
  document.title = `${about.title} · ulamgraph`;
  byId("title").textContent = about.title;
  const size = [counted(network.size, "node"), counted(network.targets.length, "link")];
  byId("size").textContent = [...size, ...(about.run ? [about.run] : [])].join(" · ");
  setList("notes", notes);
  byId("made").hidden = about.commands.length === 0;
  // A line breaks before an option, and not at its hyphens.
  const pieces = (command) =>
    command.split(/ (?=--)/).flatMap((piece) => [element("span", {}, piece), " "]);
  byId("commands").append(...about.commands.map((line) => element("li", {}, ...pieces(line))));
  byId("function").hidden = !about.source;
  byId("source").textContent = about.source;
  byId("version").textContent = `Made with ulamgraph ${about.version}.`;
}

/** Unpack the data, connect the controls, and draw the first view. */
async function start() {
  const data = await unpacked(JSON.parse(byId("data").textContent));
  const explorer = new Explorer(data);
  introduce(data, explorer.network);
  connectControls(explorer, data.eigenvalues);
  listenToPointers(explorer);
  listenToKeys(explorer);
  explorer.plane.measure();
  explorer.follow();
  addEventListener("hashchange", () => explorer.follow());
  new ResizeObserver(() => {
    explorer.plane.measure();
    explorer.redraw();
  }).observe(byId("frame"));
}

start().catch((error) => {
  setList("notes", [`This page is damaged, or needs a browser from 2023 or later (${error}).`]);
  throw error;
});
