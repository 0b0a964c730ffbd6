// Unpacks the arrays that packing.py compressed.

/** Return the page's data, with each packed array in it replaced by a typed array. */
export async function unpacked(data) {
  if (data === null || typeof data !== "object") return data;
  if (data.packed) {
    const planes = await inflated(data.text);
    return (data.packed === "whole" ? wholeNumbers : floats)(planes, data.width);
  }
  await Promise.all(
    Object.keys(data).map(async (key) => {
      data[key] = await unpacked(data[key]);
    }),
  );
  return data;
}

/** Decode base64 text and decompress it with zlib, to bytes. */
async function inflated(base64) {
  const letters = atob(base64);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Decode integers from zigzag-encoded differences of `width` bytes, stored byte by byte. */
function wholeNumbers(planes, width) {
  const n = planes.length / width;
  const values = new Float64Array(n);
  let [value, greatest] = [0, 0];
  for (let i = 0; i < n; i++) {
    let zigzag = 0;
    for (let byte = 0; byte < width; byte++) zigzag = zigzag * 256 + planes[byte * n + i];
    value += planes[(width - 1) * n + i] & 1 ? -(zigzag + 1) / 2 : zigzag / 2;
    values[i] = value;
    if (value > greatest) greatest = value;
  }
  return greatest < 2 ** 31 ? new Int32Array(values) : values;
}

/** Decode float64 values from their leading `width` bytes, stored byte by byte. */
function floats(planes, width) {
  const n = planes.length / width;
  const bytes = new Uint8Array(8 * n);
  for (let byte = 0; byte < width; byte++) {
    for (let i = 0; i < n; i++) bytes[8 * i + 7 - byte] = planes[byte * n + i];
  }
  return new Float64Array(bytes.buffer);
}
