// What is drawn over a picture. Places are in CSS pixels, and `place` gives [x, y, hidden] for a point of the scene.

function label(context, text, x, y, align = "left", colour = INK) {
  context.save();
  Object.assign(context, { font: FONT, textAlign: align, textBaseline: "middle", lineJoin: "round", lineWidth: 3 });
  Object.assign(context, { strokeStyle: "#fff", fillStyle: colour });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
  context.restore();
}

function stroke(context, points, colour, lineWidth, dashes = []) {
  context.save();
  Object.assign(context, { strokeStyle: colour, lineWidth, lineCap: "round", lineJoin: "round" });
  context.setLineDash(dashes);
  context.beginPath();
  for (const line of points) line.forEach(([x, y], k) => (k ? context.lineTo(x, y) : context.moveTo(x, y)));
  context.stroke();
  context.restore();
}

/** A disc, and any text beside it. One that lies inside or behind the part is faint. */
function spot(context, [x, y, hidden], radius, fill, rim, text = "") {
  context.save();
  Object.assign(context, { globalAlpha: hidden ? 0.6 : 1, fillStyle: fill, strokeStyle: rim, lineWidth: 1.2 });
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.fill();
  context.stroke();
  context.globalAlpha = 1;
  const leftwards = x > 0.75 * context.canvas.clientWidth;
  label(context, text, x + (leftwards ? -1 : 1) * (radius + 3), Math.max(y - 8, 7), leftwards ? "right" : "left");
  context.restore();
}

function markMeasurements(context, place) {
  for (const at of scene.sensors) spot(context, place(at), scene.sensors.length > 200 ? 1.5 : 3.5, INK, "#fff");
  for (const { name, at } of scene.probes) spot(context, place(at), 4, "#fff", INK, name);
}

/** The worst cells, with their ranks where there is room for them. */
function markWorst(context, place, group) {
  const spots = group.worst.map(place);
  for (const [rank, at] of [...spots.entries()].reverse()) {
    const crowded = spots.slice(0, rank).some(([x, y]) => Math.hypot(x - at[0], y - at[1]) < 32);
    spot(context, at, 3, "#3ddbd9", INK, crowded ? "" : String(rank + 1));
  }
}

/** The boundary groups of a 2D mesh, those that have one of the `colours`. */
function markBoundaries(context, place, colours = scene.boundaries.map(({ colour }) => colour)) {
  const lines = scene.boundaries.map(() => []);
  const end = (k) => place(nodes.subarray(3 * scene.sides[k], 3 * scene.sides[k] + 2));
  scene.sideGroups.forEach((group, i) => lines[group]?.push([end(2 * i), end(2 * i + 1)]));
  colours.forEach((colour, group) => colour && stroke(context, lines[group], colour, 3));
}

function markAxes(context, camera, x = 32) {
  const [right, up] = viewAxes(camera), y = context.canvas.clientHeight - 32;
  AXES.forEach((name, axis) => {
    const tip = (length) => [x + length * right[axis], y - length * up[axis]];
    stroke(context, [[[x, y], tip(18)]], "#5b6675", 1.5);
    label(context, name, ...tip(26), "center", "#5b6675");
  });
}
