// The supports and loads that loads.py placed, drawn on the part.

const ARROW = 34; // pixels, for a load's greatest intensity
const dot = (a, b) => a.reduce((sum, part, k) => sum + part * b[k], 0);

/** The view from the other side, which shows the faces that `camera` does not. */
const opposite = (camera) =>
  ({ ...camera, yaw: camera.yaw + Math.PI, pitch: -camera.pitch, pan: [-camera.pan[0], camera.pan[1]] });

function drawShape(context, name, [x, y], angle, colour, length = 0) {
  const [outline, solid] = scene.shapes[name], path = new Path2D(outline + (length ? `M8 0H${length}` : ""));
  context.save();
  context.translate(x, y);
  context.rotate(angle);
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 3.4, lineJoin: "round", lineCap: "round" });
  context.stroke(path);
  Object.assign(context, { strokeStyle: colour, fillStyle: solid ? colour : "#fff", lineWidth: 1.6 });
  if (solid !== null) context.fill(path);
  context.stroke(path);
  context.restore();
}

function drawMark(context, { shape, normal, along }, [x, y], [right, up, eye], colour) {
  const dx = dot(along, right), dy = -dot(along, up), seen = Math.hypot(dx, dy), angle = Math.atan2(dy, dx);
  if (shape !== "arrow" && shape !== "inflow") return drawShape(context, shape, [x, y], angle, colour);
  // Seen end on, an arrow is a dot if it comes towards the eye, and a cross if it goes away.
  if (seen < 0.15 * Math.hypot(...along)) {
    if (dot(along, eye) > 0) return spot(context, [x, y], 3.5, colour, "#fff");
    return drawShape(context, "source", [x, y], Math.PI / 4, colour);
  }
  // An arrow stays outside the part: one that pushes ends on it, and one that pulls starts there.
  const length = Math.max(16, ARROW * seen * (normal.some(Boolean) ? 1 : 1.3));
  const ahead = dot(along, normal) > 0.1 * seen ? length / seen : 0;
  drawShape(context, shape, [x + ahead * dx, y + ahead * dy], angle + Math.PI, colour, length);
}

/** Marks that the part hides are left out, unless all of a load's are hidden: then a few are faint. */
function markLoads(context, place, camera) {
  const axes = viewAxes(camera), tags = [];
  for (const { tag, colour, marks } of scene.loads) {
    const placed = marks.map((mark) => [mark, place(mark.at)]).filter(([, [x]]) => Number.isFinite(x));
    const facing = ({ normal }) => scene.dim < 3 || dot(normal, axes[2]) > -0.05;
    const seen = placed.filter(([mark, [, , hidden]]) => !hidden && facing(mark));
    const shown = seen.length ? seen : placed.slice(0, marks[0]?.shape === "arrow" ? 5 : 1);
    context.globalAlpha = seen.length ? 1 : 0.45;
    for (const [mark, at] of shown) drawMark(context, mark, at, axes, colour);
    const beside = shown.map(([, [x, y]]) => [x + 15, y - 15]);
    const free = beside.find(([x, y]) => tags.every(({ at }) => Math.hypot(at[0] - x, at[1] - y) > 20));
    if (tag && shown.length) tags.push({ tag, colour, at: free ?? beside[0], faint: !seen.length });
  }
  for (const { tag, colour, at, faint } of tags) {
    spot(context, [...at, faint], 9, "#fff", colour);
    context.globalAlpha = faint ? 0.6 : 1;
    label(context, tag, at[0], at[1] + 0.5, "center");
  }
  context.globalAlpha = 1;
}

/** For each boundary, the number of the load that colours it, or -1. */
const boundaryLoads = scene.boundaries.map(({ name }) => scene.loads.findIndex((l) => l.boundaries.includes(name)));

function paintLoads(context, raster, place, camera) {
  const { triangle, shape: { element, group } } = raster;
  // Faces are paler than their marks, which would be lost on them.
  const tints = scene.loads.flatMap(({ colour }) => rgb(colour).map((part) => 0.55 * part + 0.45 * 255));
  const pick = (pixel) => {
    const i = triangle[pixel], load = boundaryLoads[group[i]];
    return load >= 0 ? load : scene.loads.length + scene.elementMaterials[element[i]];
  };
  paint(context, raster, [...tints, ...scene.materials.flatMap(rgb)], pick, false);
  if (scene.dim === 2) markBoundaries(context, place, boundaryLoads.map((load) => scene.loads[load]?.colour));
  markLoads(context, place, camera);
}

/** A 1D mesh as a bar. */
function drawLoadedBar({ canvas: { clientWidth, clientHeight }, context }, camera) {
  const place = ([x]) => [clientWidth / 2 + x * (clientWidth - 120), clientHeight / 2];
  scene.cellElements.forEach((element, i) => {
    const ends = [0, 1].map((k) => place([scene.points[scene.cells[2 * i + k]]]));
    context.fillStyle = scene.materials[scene.elementMaterials[element]];
    context.fillRect(Math.min(ends[0][0], ends[1][0]), ends[0][1] - 9, Math.abs(ends[1][0] - ends[0][0]) + 0.5, 18);
  });
  markLoads(context, place, camera);
  return () => null;
}
