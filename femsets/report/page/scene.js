// The data that scene.py packed, and how its numbers are written and coloured.

const TYPES = {
  uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, uint64: BigUint64Array, float32: Float32Array,
};

const scene = JSON.parse(document.getElementById("scene").textContent, (_, value) => {
  if (!value?.base64 && value?.base64 !== "") return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new TYPES[value.type](bytes.buffer);
});

const AXES = ["x", "y", "z"];
const INK = "#1c2530";
const FONT = "12px system-ui, sans-serif";
const nodeCount = scene.points.length / scene.dim;

/** The nodes with three coordinates each, and half the sides of the box around them. */
const nodes = new Float32Array(3 * nodeCount);
const halves = [0, 0, 0];
scene.points.forEach((value, i) => {
  const axis = i % scene.dim;
  nodes[3 * Math.floor(i / scene.dim) + axis] = value;
  halves[axis] = Math.max(halves[axis], Math.abs(value));
});

let reach = 0; // from the centre to the furthest node
for (let i = 0; i < nodes.length; i += 3) reach = Math.max(reach, Math.hypot(nodes[i], nodes[i + 1], nodes[i + 2]));

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** One solver's values at the nodes in one frame; NaN where they are not finite. */
function nodeValues({ low, step, missing, levels }, frame) {
  const stored = levels.subarray(frame * nodeCount, (frame + 1) * nodeCount);
  return Float64Array.from(stored, (level) => (level === missing ? NaN : low + level * step));
}

/** A number to the digit that resolves one part in 10^digits of `span`. */
function written(value, span, digits) {
  if (!Number.isFinite(value)) return "not a number";
  const last = Math.floor(Math.log10(span || Math.abs(value) || 1)) - digits;
  if (Math.abs(value) < 10 ** last / 2) return "0";
  const rounded = Number(value.toPrecision(clamp(Math.floor(Math.log10(Math.abs(value))) - last + 1, 1, 12)));
  const plain = Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e6;
  return (plain ? String(rounded) : rounded.toExponential().replace("e+", "e")).replace(/^-/, "−");
}

const withUnit = (number, unit) => (unit ? `${number} ${unit}` : number);
const headed = (name, unit) => (unit ? `${name} [${unit}]` : name);
const percent = (share) => (Number.isFinite(share) ? `${written(100 * share, 0, 2)}%` : "not a number");
const coordinate = (value, axis) => written(scene.centre[axis] + value * scene.extent, scene.extent, 3);

/** About `count` round numbers from `low` to `high`. */
function roundNumbers(low, high, count) {
  if (!(high - low > 1e-12 * Math.abs(high)) || !Number.isFinite(high - low)) return [low];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= count);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** A scale gives a value's `share` of the way along it, the colours along it, and `ticks` as [share, label]. */
function linearScale({ low, high }, count = 6) {
  const share = (value) => (high > low ? (value - low) / (high - low) : 0.5 + 0 * value);
  const ticks = roundNumbers(low, high, count).map((value) => [share(value), written(value, high - low, 3)]);
  return { share, ticks, colours: scene.maps.field };
}

function errorScale({ low, high }) {
  const share = (value) => (Math.log10(value) - low) / (high - low);
  const ticks = [];
  for (let power = high; power >= low; power -= Math.ceil((high - low) / 5)) {
    ticks.push([share(10 ** power), percent(10 ** power)]);
  }
  return { share, ticks, colours: scene.maps.error };
}
