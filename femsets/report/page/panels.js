// A panel is a canvas that shows one `kind` of thing: "loads", "behind" (the loads from the other side), "mesh",
// "patches", "network", "fem" or "error".

const rgb = (colour) => [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
const GROUP_COLOURS = [...scene.regions, ...scene.boundaries].flatMap(({ colour }) => rgb(colour));
// Patches are numbered along the part, so steps of the golden angle give neighbours distant hues.
const PATCH_HUES = 89;
const PATCH_COLOURS = Array.from({ length: PATCH_HUES }, (_, k) =>
  [0, 1, 2].map((c) => 165 + 30 * (k % 2) + 60 * Math.cos(2.39996 * k - 2.0944 * c))).flat();
const level = (share) => Math.round(255 * clamp(share, 0, 1));

/** Draws a panel, and keeps in `panel.under` the function that tells what lies under a pointer. */
function drawPanel(panel, state) {
  const { canvas, context } = panel;
  // More pixels than the screen has smooth the edges, and keep a print sharp.
  const ratio = state.moving ? 1 : 2;
  // The loads change only with the view, so a fine picture of them is kept while other controls move.
  const view = JSON.stringify([state.camera, state.shape?.cut, canvas.clientWidth, canvas.clientHeight]);
  if (["loads", "behind"].includes(panel.kind) && panel.drawn === view) return;
  panel.drawn = state.moving ? null : view;
  canvas.width = Math.max(1, Math.round(ratio * canvas.clientWidth));
  canvas.height = Math.max(1, Math.round(ratio * canvas.clientHeight));
  context.scale(ratio, ratio);
  if (state.moved && ["fem", "error"].includes(panel.kind)) {
    label(context, "Known only for the middle design", canvas.clientWidth / 2, canvas.clientHeight / 2, "center");
    panel.under = () => null;
    panel.scale = panels.find(({ kind }) => kind === "network").scale;
    return;
  }
  if (scene.dim > 1) panel.under = drawPicture(panel, state, ratio);
  else panel.under = panel.kind === "loads" ? drawLoadedBar(panel, state.camera) : drawChart(panel, state);
}

function drawPicture(panel, state, ratio) {
  const { canvas: { width, height }, context, kind } = panel;
  const loaded = kind === "loads" || kind === "behind", deformed = state.magnification && kind in state.values;
  // Arrows and a deformed shape need room around the part.
  const room = loaded ? Math.max(0.5, 1 - (70 * ratio) / Math.min(width, height)) : state.magnification ? 0.88 : 1;
  // A 3D view fills a canvas of the page's aspect, and must shrink in a narrower one.
  const narrow = scene.dim === 3 ? Math.min(width / aspect, height) / Math.min(width, height) : 1;
  const view = kind === "behind" ? opposite(state.camera) : state.camera;
  const camera = { ...view, zoom: view.zoom * room * narrow };
  const key = `${width} ${height} ${room} ${kind === "behind"}`;
  const raster = deformed
    ? rasterise(state.shape, camera, width, height, deformedNodes(kind, state))
    : state.rasters.get(key) ?? state.rasters.set(key, rasterise(state.shape, camera, width, height)).get(key);
  const { triangle, shape: { element, group, cut } } = raster;
  const pixelAt = (x, y) => (x >= 0 && x < width && y >= 0 ? Math.floor(y) * width + Math.floor(x) : -1);
  const place = (point) => {
    const [x, y, near] = raster.project(...point);
    if (cut && cut.side * (point[cut.axis] - cut.at) > 0) return [NaN, NaN]; // A canvas draws nothing there.
    return [x / ratio, y / ratio, raster.nearness[pixelAt(x, y)] > near + 0.03 * raster.project.scale];
  };
  panel.scale = raster.project.scale / ratio;

  if (loaded) {
    paintLoads(context, raster, place, camera);
  } else if (kind === "mesh") {
    const pick = (pixel) => {
      const i = triangle[pixel];
      const onBoundary = state.boundaries && scene.boundaries[group[i]];
      return onBoundary ? scene.regions.length + group[i] : scene.elementRegions[element[i]];
    };
    paint(context, raster, GROUP_COLOURS, pick, state.edges);
    if (scene.dim === 2) markBoundaries(context, place);
    markMeasurements(context, place);
  } else if (kind === "patches") {
    const pick = (pixel) => scene.elementPatches[element[triangle[pixel]]] % PATCH_HUES;
    paint(context, raster, PATCH_COLOURS, pick, state.edges);
  } else if (kind === "error") {
    const { share, colours } = errorScale(state.group);
    const levels = state.errors?.map((error) => level(share(error))) ?? [];
    paint(context, raster, colours, (pixel) => levels[element[triangle[pixel]]], state.edges);
    if (state.ranked) markWorst(context, place, state.group);
  } else {
    const { share, colours } = linearScale(state.field), at = interpolator(raster, state.values[kind].map(share));
    paint(context, raster, colours, (pixel) => level(at(pixel)), state.edges);
  }
  // The axes go in the lower corner that the first view leaves free.
  panel.crowded ??= [20, 32, 44].some((gap) => triangle[pixelAt(ratio * gap, height - ratio * gap)] >= 0);
  if (scene.dim === 3) markAxes(context, camera, panel.crowded ? width / ratio - 32 : 32);

  return (x, y) => {
    const pixel = pixelAt(ratio * x, ratio * y), i = triangle[pixel];
    if (!(i >= 0)) return null;
    return { element: element[i], group: group[i], value: (values) => interpolator(raster, values)(pixel) };
  };
}

/** A colour bar under a panel, with a mark at the `tolerance` if there is one. */
function drawScale(canvas, { share, ticks, colours }, tolerance) {
  const context = canvas.getContext("2d"), left = 24, width = canvas.clientWidth - 2 * left;
  canvas.width = 2 * canvas.clientWidth;
  canvas.height = 2 * canvas.clientHeight;
  context.scale(2, 2);
  for (let k = 0; k < 256; k++) {
    context.fillStyle = `rgb(${colours.subarray(3 * k, 3 * k + 3).join()})`;
    context.fillRect(left + (width * k) / 256, 18, width / 256 + 0.5, 11);
  }
  let taken = -Infinity;
  context.font = FONT;
  for (const [at, text] of [...ticks].sort((a, b) => a[0] - b[0])) {
    const x = left + width * at, half = context.measureText(text).width / 2 + 3;
    stroke(context, [[[x, 29], [x, 33]]], "#5b6675", 1);
    if (x - half < taken) continue;
    label(context, text, Math.max(x, half - 3), 42, "center", "#5b6675");
    taken = Math.max(x, half - 3) + half;
  }
  if (!tolerance) return;
  const x = left + width * share(tolerance), mark = [[[x, 15], [x, 31]]];
  stroke(context, mark, "#fff", 4);
  stroke(context, mark, INK, 2);
  label(context, `tolerance ${percent(tolerance)}`, clamp(x, 50, width), 7, "center");
}

/** The file's label of the element's node that is nearest to a point. */
function nearestNode(element, point) {
  let least = Infinity, found;
  scene.cellElements.forEach((owner, i) => {
    if (owner !== element) return;
    for (const node of scene.cells.subarray((scene.dim + 1) * i, (scene.dim + 1) * (i + 1))) {
      const gap = Math.hypot(...point.map((part, axis) => part - nodes[3 * node + axis]));
      if (scene.nodeLabels[node] && gap < least) [least, found] = [gap, Number(scene.nodeLabels[node]) - 1];
    }
  });
  return found;
}

/** The rows of the tooltip for what lies under the pointer. */
function readings({ element, group, value }, state) {
  const at = AXES.slice(0, scene.dim).map((_, axis) => value(scene.points.filter((_, k) => k % scene.dim === axis)));
  const point = at.map(coordinate);
  const reading = (values) => values && written(value(values), state.field.high - state.field.low, 4);
  const errors = state.moved ? {} : state.group.errors;
  return [
    ["at", withUnit(`(${point.join(", ")})`, scene.units.length)],
    ["cell", scene.elementNumbers?.[element]],
    ["nearest node", scene.nodeLabels ? nearestNode(element, at) : undefined],
    ["region", scene.regions[scene.elementRegions[element]].name],
    ["patch", scene.elementPatches?.[element]],
    ["boundary", scene.boundaries[group]?.name],
    ["field", headed(state.field.name, state.field.unit)],
    ["network", reading(state.values.network)],
    ["FEM", reading(state.values.fem)],
    ["error", errors.measured && percent(errors.measured[element])],
    ["estimated error", errors.estimated && percent(errors.estimated[element])],
  ].filter(([, text]) => text !== undefined);
}
