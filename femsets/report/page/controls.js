// What the reader has chosen, and the controls and gestures that change it. Every panel follows the one state.

const byId = (id) => document.getElementById(id);
const DIGITS = { maximumSignificantDigits: 6 };
const ERROR_KINDS = ["measured", "estimated"].filter((kind) => scene.groups.some(({ errors }) => errors[kind]));
const FIRST_VIEW = { yaw: -1, pitch: 0.5 };
// Half the width and the height of the part in the first view, which fills the pictures.
const [halfWidth, halfHeight] = viewAxes(FIRST_VIEW).slice(0, 2).map((axis) => {
  let most = 0;
  for (let i = 0; i < nodes.length; i += 3) most = Math.max(most, Math.abs(dot(axis, nodes.subarray(i, i + 3))));
  return most;
});
const aspect = scene.dim === 1 ? 1.4 : clamp(halfWidth / halfHeight, ...(scene.dim === 2 ? [0.8, 7] : [1.05, 1.6]));
const filling = scene.dim === 3 ? (0.9 * reach) / Math.max(halfWidth / aspect, halfHeight) : 1;
const home = () => ({ ...FIRST_VIEW, zoom: filling, pan: [0, 0] });
const state = { camera: home(), shape: null, rasters: new Map(), moving: false, side: 1 };
// The pixels are computed here, so the canvases are best kept in main memory.
const panels = Array.from(document.querySelectorAll("canvas[data-kind]"), (canvas) => (
  { canvas, context: canvas.getContext("2d", { willReadFrequently: true }), kind: canvas.dataset.kind }));

function readControls() {
  const stored = scene.fields[byId("field").value], group = scene.groups[stored.group];
  const frame = Number(byId("time")?.value ?? 0), kind = byId("kind")?.value ?? ERROR_KINDS[0];
  const design = designs && chosenDesign(stored), moved = Boolean(design?.frames), values = {};
  // FEM and the errors belong to the middle design, so no other shows them.
  if (moved) values.network = design.frames[frame];
  else for (const solver in stored.values) values[solver] = nodeValues(stored.values[solver], frame);
  const held = moved && byId("hold").checked;
  const field = { ...stored, ...design?.scale, ...(held && { low: stored.low, high: stored.high }) };
  Object.assign(state, { field, group, frame, kind, values, design, moved, held });
  state.errors = moved ? undefined : group.errors[kind];
  Object.assign(state, { edges: byId("edges")?.checked, boundaries: byId("boundaries")?.checked });
  const factor = Number(byId("magnification")?.value);
  state.magnification = byId("deformed")?.checked && factor > 0 && Number.isFinite(factor) ? factor : 0;
  state.ranked = !moved && scene.dim > 1 && kind === ERROR_KINDS[0] && group.worst.length > 0;
  if (scene.dim === 1 || state.shape) return;
  const axis = AXES.indexOf(byId("axis")?.value);
  // Just short of the ends, and off the middle, where a plane of nodes is likely.
  const at = halves[axis] * (0.9987 * byId("position")?.value + 1e-4);
  state.shape = triangles(axis < 0 ? null : { axis, at, side: state.side });
  state.rasters.clear();
}

function writeCaptions() {
  const { field, group, kind, errors, shape, design, moved, held } = state, { units } = scene;
  const say = (id, text) => byId(id) && (byId(id).textContent = text);
  const number = (value) => withUnit(written(value, field.high - field.low, 3), field.unit);
  const time = scene.times && withUnit(`t = ${written(scene.times[state.frame], scene.times.at(-1), 4)}`, units.time);
  const cut = shape?.cut &&
    withUnit(`${AXES[shape.cut.axis]} = ${coordinate(shape.cut.at, shape.cut.axis)}`, units.length);
  const deformed = state.magnification ? `, deformed ×${state.magnification.toLocaleString("en", DIGITS)}` : "";
  const gaps = (values) => (values.some(Number.isNaN) ? `, not a number where ${shape ? "hatched" : "missing"}` : "");
  for (const solver in state.values) {
    const where = `${time ? ` at ${time}` : ""}${cut ? `, cut at ${cut}` : ""}${deformed}`;
    say(`${solver}-shows`, headed(field.name, field.unit) + where + gaps(state.values[solver]));
  }
  say("time-shown", time);
  say("cut-shown", cut || "");
  say("loads-cut", cut ? `The part is cut at ${cut}.` : "");
  say("error-name", kind === "estimated" ? "Estimated error" : "Error");
  say("error-shows", errors ? group.name + (time ? ", over all times" : "") + gaps(errors) : `none for ${group.name}`);
  if (design) writeDesign(design, field, group);
  if (moved) for (const id of ["fem-shows", "error-shows"]) say(id, "not known for this design");
  document.body.classList.toggle("moved", moved);
  const clipped = !held && (field.low > field.least || field.high < field.most);
  say("scale-note", [
    `The values run from ${number(field.least)} to ${number(field.most)}${time ? " over all times" : ""}.`,
    clipped ? `The scale covers ${number(field.low)} to ${number(field.high)} only, so that a narrow peak, as at a ` +
      "singular corner, does not hide the rest." : "",
    held ? "The scale is that of the middle design, and a value beyond it takes the colour of its end." : "",
    errors && !group.decides ? "This field is derived, and its error does not decide the verdict." : "",
    state.ranked ? "Dots mark the worst cells, by rank." : "",
  ].join(" "));
  for (const id of ["position", "flip"]) if (byId(id)) byId(id).disabled = !cut;
}

function draw() {
  readControls();
  writeCaptions();
  for (const panel of panels) drawPanel(panel, state);
  for (const canvas of document.querySelectorAll("canvas[data-scale]")) {
    if (canvas.dataset.scale === "error") drawScale(canvas, errorScale(state.group), scene.tolerance);
    else drawScale(canvas, linearScale(state.field));
  }
  document.body.setAttribute("aria-busy", state.moving);
}

let frameRequest = 0, rest = 0;

/** Draws coarsely at once, and finely when the changes pause. */
function redraw() {
  state.moving = true;
  document.body.setAttribute("aria-busy", true);
  cancelAnimationFrame(frameRequest);
  clearTimeout(rest);
  frameRequest = requestAnimationFrame(() => {
    draw();
    rest = setTimeout(() => {
      state.moving = false;
      draw();
    }, 150);
  });
}

function look(change) {
  Object.assign(state.camera, change);
  state.rasters.clear();
  redraw();
}

const zoomBy = (factor) => look({ zoom: clamp(state.camera.zoom * factor, 0.5, 2000) });

/** A drag of (dx, dy) CSS pixels turns a 3D part, and shifts a 2D one or with `shift` either. */
function drag(panel, dx, dy, shift) {
  const { yaw, pitch, pan } = state.camera;
  const side = panel.kind === "behind" ? -1 : 1;
  if (scene.dim === 2 || shift) look({ pan: [pan[0] + (side * dx) / panel.scale, pan[1] + dy / panel.scale] });
  else look({ yaw: yaw - dx / 120, pitch: clamp(pitch + (side * dy) / 120, -Math.PI / 2, Math.PI / 2) });
}

function showTip(panel, event) {
  const tip = byId("tip"), found = panel.under(event.offsetX, event.offsetY);
  tip.hidden = !found;
  if (!found) return;
  const cell = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });
  tip.replaceChildren(...readings(found, state).flatMap(([name, text]) => [cell("dt", name), cell("dd", text)]));
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 16, innerWidth - tip.offsetWidth - 20))}px`;
  const below = event.clientY + 16, above = event.clientY - 16 - tip.offsetHeight;
  tip.style.top = `${below + tip.offsetHeight > innerHeight ? above : below}px`;
}

function listen(panel) {
  const on = (name, handler) => panel.canvas.addEventListener(name, handler, { passive: false });
  let last = null;
  on("pointermove", (event) => {
    if (!last) return showTip(panel, event);
    byId("tip").hidden = true;
    drag(panel, event.clientX - last.clientX, event.clientY - last.clientY, event.shiftKey);
    last = event;
  });
  on("pointerleave", () => (byId("tip").hidden = true));
  if (scene.dim === 1) return;
  on("pointerdown", (event) => {
    if (event.button !== 0) return;
    last = event;
    panel.canvas.setPointerCapture(event.pointerId);
  });
  on("lostpointercapture", () => (last = null));
  on("wheel", (event) => {
    // Until a picture is clicked, the wheel scrolls the page past it.
    if (!event.ctrlKey && document.activeElement !== panel.canvas) return;
    event.preventDefault();
    const before = state.camera.zoom, { clientWidth, clientHeight } = panel.canvas;
    zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2);
    // What is under the pointer stays there.
    const shrink = before / state.camera.zoom;
    const offsets = [(panel.kind === "behind" ? -1 : 1) * (event.offsetX - clientWidth / 2),
      event.offsetY - clientHeight / 2];
    look({ pan: state.camera.pan.map((shift, k) => shift + (offsets[k] * (shrink - 1)) / panel.scale) });
    panel.scale /= shrink;
  });
  on("keydown", (event) => {
    const step = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] }[event.key];
    if (!step) return;
    event.preventDefault();
    drag(panel, ...step, event.shiftKey);
  });
}

function recut(side) {
  Object.assign(state, { side, shape: null });
  redraw();
}

function start() {
  const when = (id, name, handler) => byId(id)?.addEventListener(name, handler);
  scene.fields.forEach(({ name }, number) => byId("field").add(new Option(name, number)));
  for (const id of ["field", "time", "kind", "edges", "boundaries", "hold", "deformed"]) when(id, "input", redraw);
  if (scene.solid) byId("magnification").value = fittingMagnification();
  when("magnification", "input", () => {
    byId("deformed").checked = true;
    redraw();
  });
  for (const slider of sliders) slider.addEventListener("input", redraw);
  when("middle", "click", () => {
    for (const slider of sliders) slider.value = 0;
    redraw();
  });
  // A new cut takes away the half that is nearer to the eye.
  when("axis", "input", () => recut(Math.sign(viewAxes(state.camera)[2][AXES.indexOf(byId("axis").value)]) || 1));
  when("position", "input", () => recut(state.side));
  when("flip", "click", () => recut(-state.side));
  when("closer", "click", () => zoomBy(1.5));
  when("further", "click", () => zoomBy(1 / 1.5));
  when("home", "click", () => look(home()));
  panels.forEach(listen);

  document.body.style.setProperty("--aspect", aspect);
  document.body.classList.toggle("slender", aspect > 2.8);
  document.body.classList.add("scripted");
  addEventListener("resize", () => look({}));
  matchMedia("print").addEventListener("change", () => {
    state.moving = false;
    draw();
  });
  draw();
}

start();
