// The controls, the list of groups, and what is told of those that are picked.

const CLICK = 4; // pixels that the pointer may move in a click
const tag = (name, properties) => Object.assign(document.createElement(name), properties);
const groups = () => scene.groups[state.kind];

function snippet() {
  const picked = [...state.picked].map((index) => groups()[index]);
  if (picked.length < 2) return picked.map(({ key }) => `[${state.kind}.${key}]\n`).join("");
  let name = "picked";
  while (groups().some((group) => group.name.toLowerCase() === name)) name += "_";
  return `[${state.kind}.${name}]\nwhere = [${picked.map(({ item }) => item).join(", ")}]\n`;
}

/** Tells of the last group picked. `others` also hold the place that was clicked. */
function tell(others = [], instead = []) {
  const last = groups()[[...state.picked].at(-1)];
  const facts = instead.length || !last ? instead : [["Name", last.name], ...last.facts];
  if (others.length) facts.push(["Also in", others.map((index) => groups()[index].name).join(", ")]);
  byId("facts").replaceChildren(
    ...facts.flatMap(([name, text]) => [tag("dt", { textContent: name }), tag("dd", { textContent: text })]));
  byId("snippet").value = snippet();
  byId("groups").querySelectorAll("input").forEach((box, index) => { box.checked = state.picked.has(index); });
  redraw();
}

const toggle = (index) => state.picked.delete(index) || state.picked.add(index);

function pick(event) {
  if (!state.raster) draw();
  const found = scene.patches[state.kind][patchAt(event.offsetX, event.offsetY)];
  if (!(event.shiftKey || event.ctrlKey || event.metaKey)) state.picked.clear();
  if (!found) return tell();
  if (!found.length) return tell([], [["Name", "none"], ["To use it", 'Select it by position: where = "x > ..."']]);
  toggle(found[0]);
  return tell(state.picked.has(found[0]) ? found.slice(1) : []);
}

function listGroups() {
  state.kind = byId("kind").value;
  state.picked.clear();
  byId("groups").replaceChildren(...groups().map(({ name, facts }, index) => {
    const { Kind = "", Radius } = Object.fromEntries(facts), row = tag("label");
    const onchange = () => { toggle(index); tell(); };
    const words = Radius ? `${Kind}, radius ${Radius}` : Kind.replace(/^no single.*/, "");
    row.append(tag("input", { type: "checkbox", onchange }), ` ${name}`, tag("span", { textContent: words }));
    return row;
  }));
  tell();
}

/** A hollow cut leaves out the cells, which shows the faces between them. */
function cut() {
  const axis = Number(byId("axis").value), towardEye = Math.sign(viewAxes(home())[2][axis]);
  // Just off the slider's place, where a face is likely to lie.
  const at = (Number(byId("at").value) + 1e-4) * halves[axis];
  const plane = byId("axis").value ? { axis, at, side: byId("flip").checked ? -towardEye : towardEye } : null;
  state.shape = byId("hollow").checked ? { ...triangles(null), cut: plane } : triangles(plane);
  look({});
}

const scale = () => projection(state.camera, canvas.width, canvas.height).scale;
let drag = null;
canvas.onpointerdown = (event) => {
  drag = { x: event.clientX, y: event.clientY, moved: false };
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointermove = (event) => {
  if (!drag) return;
  const dx = event.clientX - drag.x, dy = event.clientY - drag.y, { yaw, pitch, pan } = state.camera;
  if (!drag.moved && Math.hypot(dx, dy) < CLICK) return;
  drag = { x: event.clientX, y: event.clientY, moved: true };
  if (scene.dim === 2 || event.shiftKey) look({ pan: [pan[0] + dx / scale(), pan[1] + dy / scale()] });
  else look({ yaw: yaw - dx / 120, pitch: clamp(pitch + dy / 120, -Math.PI / 2, Math.PI / 2) });
};
canvas.onpointerup = (event) => {
  if (drag && !drag.moved) pick(event);
  drag = null;
};
canvas.onpointercancel = () => { drag = null; };
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  // The point under the pointer stays there.
  const { zoom, pan } = state.camera, next = clamp(zoom * Math.exp(-Math.sign(event.deltaY) / 6), 0.5, 1000);
  const offset = [event.offsetX - canvas.width / 2, event.offsetY - canvas.height / 2];
  look({ zoom: next, pan: pan.map((part, k) => part + (offset[k] / scale()) * (zoom / next - 1)) });
}, { passive: false });

for (const id of scene.dim === 3 ? ["axis", "at", "flip", "hollow"] : []) byId(id).oninput = cut;
byId("kind").oninput = listGroups;
byId("home").onclick = () => look(home());
byId("clear").onclick = () => { state.picked.clear(); tell(); };
byId("copy").onclick = () => {
  byId("snippet").select();
  document.execCommand("copy"); // The clipboard's own interface may be closed to a local file.
};
window.onresize = redraw;
if (!scene.groups.boundary.length && scene.groups.region.length) byId("kind").value = "region";
listGroups();
