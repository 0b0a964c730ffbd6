// Formats numbers for reading, and chooses the ticks of an axis.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const whole = (value) => value.toLocaleString("en-US");
/** Return a count with its noun, as in "1 cell" or "1,200 cells". */
export const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;

/**
 * Format a number to `digits` significant digits, with a true minus sign. An exponent is used if
 * `size` is very small or very large.
 */
export function text(value, digits = 4, size = Math.abs(value)) {
  const rounded = Number(value.toPrecision(clamp(digits, 1, 17)));
  const isPlain = value === 0 || (size >= 1e-3 && size < 10 ** Math.max(digits, 6));
  const formatted = isPlain ? String(rounded) : rounded.toExponential().replace("+", "");
  return formatted.replaceAll("-", "−");
}

/** Return the least and the greatest of the values for which `isIncluded` is true. */
export function extent(values, isIncluded = Number.isFinite) {
  let [low, high] = [Infinity, -Infinity];
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (!isIncluded(value)) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

/**
 * Return about `count` round ticks, at least `finest` apart. Each has a `value`, a `label`, and
 * `at`, its position from 0 at `low` to 1 at `high`.
 */
export function ticks(low, high, count, finest = 0) {
  const rough = (high - low) / Math.max(count, 2);
  if (!(rough > 0)) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(finest, power * [1, 2, 5, 10].find((m) => 1.4 * m * power >= rough));
  const size = Math.max(-low, high);
  const digits = Math.ceil(Math.log10(size / step)) + 2;
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => {
    const value = (first + i) * step;
    return { value, at: (value - low) / (high - low), label: text(value, digits, size) };
  });
}
