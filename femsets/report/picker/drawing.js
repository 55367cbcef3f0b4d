// Draws the mesh with its picked groups in orange, and finds the patch under a pixel.

const byId = (id) => document.getElementById(id);
const canvas = byId("view"), context = canvas.getContext("2d", { willReadFrequently: true });
const home = () => ({ yaw: -1, pitch: 0.5, zoom: 1, pan: [0, 0] });
/** `picked` has the indices of groups of the present `kind`, in the order of picking. */
const state = { kind: "boundary", picked: new Set(), camera: home(), shape: triangles(null), raster: null };

// Cool colours only, so that the orange stands out.
const TINTS = [[158, 196, 232], [166, 216, 190], [196, 184, 228], [140, 208, 214], [200, 216, 160], [140, 164, 216],
  [216, 190, 216]];
const [ORANGE, GREY, CUT] = [[255, 130, 20], [222, 225, 230], [150, 155, 163]];
const NEAR_EDGE = 10; // pixels within which a click takes an edge

function patchColours(kind) {
  return scene.patches[kind].map((groups) => {
    if (kind === state.kind && groups.some((group) => state.picked.has(group))) return ORANGE;
    return groups.length ? TINTS[groups[0] % TINTS.length] : GREY;
  });
}

/** The patch of each triangle. A cut through the cells is in no boundary, and has -1. */
const trianglePatches = () => state.shape[scene.dim === 3 && state.kind === "boundary" ? "group" : "element"];

/** In 2D, each drawn edge as its patch and the pixels of its ends. */
function edges() {
  const end = (node) => state.raster.project(nodes[3 * node], nodes[3 * node + 1]);
  return Array.from(scene.sideGroups, (patch, i) => [patch, end(scene.sides[2 * i]), end(scene.sides[2 * i + 1])]);
}

function draw() {
  const [width, height] = [canvas.clientWidth || 1, canvas.clientHeight || 1];
  if (state.raster?.width !== width || state.raster.height !== height) {
    Object.assign(canvas, { width, height });
    state.raster = rasterise(state.shape, state.camera, width, height);
  }
  const { raster } = state, element = trianglePatches(), onEdges = scene.dim === 2 && state.kind === "boundary";
  const fills = patchColours(onEdges ? "region" : state.kind).map((colour) => (onEdges ? GREY : colour));
  const outlined = { ...raster, grain: Infinity, shape: { ...raster.shape, element } };
  paint(context, outlined, [CUT, ...fills].flat(), (pixel) => element[raster.triangle[pixel]] + 1, true);
  if (onEdges) drawEdges();
  drawAxes();
}

function drawEdges() {
  const colours = patchColours("boundary"), all = edges();
  context.lineCap = "round";
  for (const picked of [false, true]) {
    for (const [patch, a, b] of all.filter(([each]) => (colours[each] === ORANGE) === picked)) {
      context.strokeStyle = `rgb(${colours[patch].map((part) => (picked ? part : 1.6 * part - 210))})`;
      context.lineWidth = picked ? 5 : colours[patch] === GREY ? 1 : 3;
      line(a, b);
    }
  }
}

function line(a, b) {
  context.beginPath();
  context.moveTo(a[0], a[1]);
  context.lineTo(b[0], b[1]);
  context.stroke();
}

function drawAxes() {
  const [right, up] = viewAxes(state.camera), origin = [45, canvas.height - 45];
  Object.assign(context, { strokeStyle: INK, fillStyle: INK, lineWidth: 1, font: FONT, textAlign: "center" });
  AXES.slice(0, scene.dim).forEach((name, axis) => {
    const at = (length) => [origin[0] + length * right[axis], origin[1] - length * up[axis]];
    line(origin, at(28));
    context.fillText(name, at(37)[0], at(37)[1] + 4);
  });
}

/** The patch of the present kind at a pixel, or -1. */
function patchAt(x, y) {
  if (scene.dim === 3 || state.kind === "region") {
    return trianglePatches()[state.raster.triangle[Math.floor(y) * canvas.width + Math.floor(x)]] ?? -1;
  }
  let nearest = -1, least = NEAR_EDGE;
  for (const [patch, a, b] of edges()) {
    const dx = b[0] - a[0], dy = b[1] - a[1], t = clamp(((x - a[0]) * dx + (y - a[1]) * dy) / (dx * dx + dy * dy), 0, 1);
    const distance = Math.hypot(a[0] + t * dx - x, a[1] + t * dy - y);
    if (distance < least) [nearest, least] = [patch, distance];
  }
  return nearest;
}

/** Draws once before the next frame, however often it is asked. */
function redraw() {
  if (document.body.ariaBusy === "true" && state.asked) return;
  [document.body.ariaBusy, state.asked] = ["true", true];
  requestAnimationFrame(() => {
    draw();
    document.body.ariaBusy = "false";
  });
}

function look(change) {
  Object.assign(state.camera, change);
  state.raster = null;
  redraw();
}
