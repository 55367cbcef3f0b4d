// A solid in its deformed shape. Displacements and coordinates are in the same unit.

const displacements = scene.solid
  ? AXES.slice(0, scene.dim).map((axis) => scene.fields.find(({ name }) => name === `displacement_${axis}`))
  : [];

/** A round magnification that makes the largest displacement at most a tenth of the part's size, or else 1. */
function fittingMagnification() {
  const { most } = scene.fields.find(({ components }) => components?.includes("displacement_x"));
  const limit = (0.1 * scene.extent) / most, power = 10 ** Math.floor(Math.log10(limit));
  return limit > 1 && Number.isFinite(limit) ? power * ([5, 2].find((step) => step * power <= limit) ?? 1) : 1;
}

/** The nodes, three coordinates each, moved by one solver's magnified displacement in the chosen frame and design. */
function deformedNodes(solver, { magnification, frame, moved }) {
  const found = nodes.slice(), numbers = moved && fitsAt(sliders.map((slider) => Number(slider.value)));
  displacements.forEach((field, axis) => {
    const values = moved ? designValues(recipe(field), numbers, frame) : nodeValues(field.values[solver], frame);
    values.forEach((value, i) => (found[3 * i + axis] += (magnification * (value || 0)) / scene.extent));
  });
  return found;
}
