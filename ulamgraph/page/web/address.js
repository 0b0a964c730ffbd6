// Reads and writes the state in the page's URL, as in page.html#hub=0.3,0.1&layer=stationary.

/** Return the hub and the layer in the URL, each as text or null. */
export function readAddress() {
  // A plus sign is part of a number here, and not a space.
  const fields = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  return { hub: fields.get("hub"), layer: fields.get("layer") };
}

/** Put the hub and the layer in the URL. With `isNewEntry`, the Back button undoes the change. */
export function writeAddress(hub, layer, isNewEntry) {
  if (window !== window.top) return; // Within a notebook, leave the browser's history alone.
  const encode = (words) => encodeURIComponent(words).replaceAll("%2C", ",");
  const hash = `#hub=${encode(hub)}${layer ? `&layer=${encode(layer)}` : ""}`;
  if (hash !== location.hash) history[isNewEntry ? "pushState" : "replaceState"](null, "", hash);
}
