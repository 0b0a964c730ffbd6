// Maps a layer's values to colours, in the same way as ulamgraph's figures.

import { clamp, extent, text, ticks } from "./numbers.js";

export const NOT_A_NODE = "#d9d9d9";

/** Convert a colour "#rrggbb" to the 32-bit integer of a canvas pixel. */
export function pixel(css) {
  const [red, green, blue] = [1, 3, 5].map((at) => Number.parseInt(css.slice(at, at + 2), 16));
  return 0xff000000 | (blue << 16) | (green << 8) | red;
}

/** Convert the 32-bit integer of a canvas pixel to a CSS colour. */
export const css = (colour) =>
  `rgb(${colour & 255} ${(colour >> 8) & 255} ${(colour >> 16) & 255})`;

/** Return whether a pixel's colour is dark enough to need white text on it. */
export const isDark = (colour) =>
  0.3 * (colour & 255) + 0.59 * ((colour >> 8) & 255) + 0.11 * ((colour >> 16) & 255) < 130;

/**
 * Return the colour scale for a layer's values. Its `share(value)` is the position on the colour
 * bar from 0 to 1, or NaN for no value, and its `colourAt(share)` is the pixel for that position.
 */
export function scaleFor({ kind, range, blankColour = "#ffffff" }, values, palettes) {
  const scale = (SCALES[kind] ?? SCALES.value)(values, palettes, range);
  const pixels = Int32Array.from(scale.colours, pixel);
  const blank = pixel(blankColour);
  const colourAt = (share) =>
    Number.isNaN(share)
      ? blank
      : pixels[clamp(Math.floor(share * pixels.length), 0, pixels.length - 1)];
  // A signed scale is pale in the middle, and needs a darker background.
  return { ...scale, pixels, blank, colourAt, ground: kind === "signed" ? "#707070" : NOT_A_NODE };
}

/** Return a linear scale from `low` to `high`, whose ticks are at least `finest` apart. */
function linear(low, high, colours, finest = 0) {
  const perUnit = 1 / (high - low);
  return {
    colours,
    share: (value) => (Number.isFinite(value) ? (value - low) * perUnit : Number.NaN),
    ticks: (count) => ticks(low, high, count, finest),
  };
}

/** Return the least and greatest of the included values, or [1, 1] if there are none. */
function rangeOf(values, isIncluded) {
  const [low, high] = extent(values, isIncluded);
  return low <= high ? [low, high] : [1, 1];
}

/** Return `count` colours spaced evenly along a palette, or all if it has fewer. */
function sampled(palette, count) {
  const n = Math.min(count, palette.length);
  const last = palette.length - 1;
  return Array.from({ length: n }, (_, i) => palette[Math.round((i * last) / Math.max(n - 1, 1))]);
}

/** For each kind of layer, the function that makes its scale from its values and the palettes. */
const SCALES = {
  value(values, { rising }) {
    const [low, high] = rangeOf(values);
    const margin = low < high ? 0 : Math.abs(high) / 2 || 1;
    return linear(low - margin, high + margin, rising);
  },

  whole(values, { rising }, range) {
    const [low, high] = range ?? rangeOf(values);
    return linear(low - 0.5, high + 0.5, sampled([...rising].reverse(), high - low + 1), 1);
  },

  label(values, { few, many }) {
    const count = rangeOf(values)[1] + 1;
    const colours = count <= few.length ? few.slice(0, count) : sampled(many, count);
    return linear(-0.5, count - 0.5, colours, 1);
  },

  density(values, { rising }) {
    const high = rangeOf(values)[1];
    // Extend the bar for a nearly uniform density, which would else be all in the brightest colour.
    const isEven = values.filter((value) => value > 0.8 * high).length > values.length / 2;
    return linear(0, high * (isEven ? 1.5 : 1) || 1, rising);
  },

  "log density"(values, { rising }) {
    const [least, high] = rangeOf(values, (value) => value > 0);
    const low = Math.min(Math.max(least, high * 1e-6), high / 10);
    const decades = linear(Math.log10(low), Math.log10(high), rising, 1);
    const share = (value) => (value > 0 ? decades.share(Math.log10(value)) : Number.NaN);
    const factors = high / low < 200 ? [1, 2, 5] : [1];
    const rounds = [0, 1, 2, 3, 4, 5, 6, 7].flatMap((decade) =>
      factors.map((factor) => factor * 10 ** (Math.floor(Math.log10(low)) + decade)),
    );
    const marked = rounds.map((value) => ({ at: share(value), label: text(value, 1, low) }));
    return { ...decades, share, ticks: () => marked.filter(({ at }) => at >= 0 && at <= 1) };
  },

  // The bar ends at the 99.9th percentile, so that a few extreme cells do not set the scale.
  signed(values, { signed }) {
    const sizes = values.filter(Number.isFinite).map(Math.abs).sort();
    const top = sizes[Math.ceil(0.999 * (sizes.length - 1))] || sizes.at(-1) || 1;
    return { ...linear(-top, top, signed), zero: 0.5 };
  },
};
