// The panels of a 1D mesh: charts over x. Each returns what lies under a pointer, as `drawPicture` does.

const SOLVER_COLOURS = { network: "#0072b2", fem: "#d55e00" };

function drawChart(panel, state) {
  const { context, canvas, kind } = panel;
  const left = kind === "mesh" ? 24 : 62, right = canvas.clientWidth - 24, top = 16, bottom = canvas.clientHeight - 30;
  const across = (x) => left + (right - left) * (x + 0.5);
  const down = (share) => bottom + (top - bottom) * clamp(share, 0, 1);
  const ends = (cell) => [scene.cells[2 * cell], scene.cells[2 * cell + 1]];
  const segments = (height) =>
    Array.from(scene.cellElements, (element, cell) =>
      ends(cell).map((node) => [across(nodes[3 * node]), height(node, element)]));

  const start = scene.centre[0] - scene.extent / 2;
  for (const [share, text] of linearScale({ low: start, high: start + scene.extent }, 5).ticks) {
    stroke(context, [[[across(share - 0.5), bottom], [across(share - 0.5), bottom + 4]]], "#5b6675", 1);
    label(context, text, across(share - 0.5), bottom + 14, "center", "#5b6675");
  }
  stroke(context, [[[left, bottom], [right, bottom]]], "#5b6675", 1);
  label(context, "x", right + 10, bottom, "left", "#5b6675");
  label(context, headed("", scene.units.length), right + 22, bottom - 14, "right", "#5b6675");

  if (kind === "mesh") drawBar(context, segments(() => down(0.4)), ([x]) => [across(x), down(0.4)]);
  else {
    const scale = kind === "error" ? errorScale(state.group) : linearScale(state.field);
    for (const [share, text] of scale.ticks) {
      stroke(context, [[[left, down(share)], [right, down(share)]]], "#e3e7ec", 1);
      label(context, text, left - 6, down(share), "right", "#5b6675");
    }
    const curve = (values) => segments((node) => down(scale.share(values[node])));
    if (kind !== "error") {
      const every = scene.times ? (scene.times.length - 1) / 5 : Infinity;
      scene.times?.forEach((_, frame) => {
        if (frame % every) return;
        const values = state.moved ? state.design.frames[frame] : nodeValues(state.field.values[kind], frame);
        stroke(context, curve(values), "#ccd3db", 1);
      });
      stroke(context, curve(state.values[kind]), SOLVER_COLOURS[kind], 2.5);
    } else if (state.errors) {
      const limit = down(scale.share(scene.tolerance));
      stroke(context, segments((_, element) => down(scale.share(state.errors[element]))), "#8c2981", 2.5);
      stroke(context, [[[left, limit], [right, limit]]], INK, 1, [4, 4]);
      label(context, `tolerance ${percent(scene.tolerance)}`, right, limit - 9, "right");
    }
  }

  return (pointerX) => {
    const x = (pointerX - left) / (right - left) - 0.5;
    const share = (cell) => {
      const [a, b] = ends(cell);
      return (x - nodes[3 * a]) / (nodes[3 * b] - nodes[3 * a]);
    };
    const cell = scene.cellElements.findIndex((_, k) => share(k) >= 0 && share(k) <= 1);
    if (cell < 0) return null;
    const [a, b] = ends(cell);
    const value = (values) => values[a] + share(cell) * (values[b] - values[a]);
    return { element: scene.cellElements[cell], group: -1, value };
  };
}

/** The mesh itself: its regions, the ends of its elements, its boundaries and what is measured on it. */
function drawBar(context, segments, place) {
  const ticks = new Map();
  segments.forEach(([[from, y], [to]], cell) => {
    const element = scene.cellElements[cell];
    context.fillStyle = scene.regions[scene.elementRegions[element]].colour;
    context.fillRect(Math.min(from, to) - 0.5, y - 8, Math.abs(to - from) + 1, 16);
    const x = Math.min(from, to, ticks.get(element)?.[0][0] ?? Infinity);
    ticks.set(element, [[x, y - 8], [x, y + 8]]);
  });
  if (ticks.size <= 200) stroke(context, ticks.values(), "#8a929c", 1);
  scene.sideGroups.forEach((group, i) => {
    const [x, y] = place([nodes[3 * scene.sides[i]]]);
    stroke(context, [[[x, y - 14], [x, y + 14]]], scene.boundaries[group].colour, 4);
  });
  markMeasurements(context, (at) => [place(at)[0], place(at)[1] - 12]);
}
