// The network at the design that the sliders choose, from the stand-in that surrogate.py fitted.

const designs = scene.designs;
const fitted = new Map(designs?.fields);
const sliders = Array.from(document.querySelectorAll("input[data-parameter]"));
const TAIL = 0.02; // of the nodes at each end may lie off the scale of a derived field, as in scene.py

/** A parameter's value as text, at a `place` from −1 to 1 along its range. */
function parameterText({ low, high, unit, size, zero }, place) {
  const share = (place + 1) / 2, value = low > 0 ? low * (high / low) ** share : low + (high - low) * share;
  const step = (low > 0 ? value * Math.log(high / low) : high - low) / size;
  return withUnit(written((value - zero) / size, step, 4), unit);
}

/** The function from a fit to its numbers at a design. */
function fitsAt(places) {
  const terms = designs.degrees.map((degrees) =>
    degrees.reduce((product, degree, k) => product * Math.cos(degree * Math.acos(places[k])), 1));
  return ({ level, slopes, unit, coefficients }) => {
    const size = unit * Math.exp(slopes.reduce((sum, slope, k) => sum + slope * places[k], 0));
    const found = new Float64Array(coefficients.length / terms.length).fill(level);
    terms.forEach((term, t) => {
      for (let k = 0; k < found.length; k++) found[k] += size * term * coefficients[t * found.length + k];
    });
    return found;
  };
}

/** How the page makes a field: as a mean and modes, or as the `norm` of weighted sums of other fields. */
function recipe({ name, components }) {
  if (!components) return fitted.get(name);
  const misfit = Math.hypot(...components.map((part) => fitted.get(part).misfit));
  return { norm: components.map((part) => [[part, 1]]), misfit };
}

/** A field's values at the nodes in one frame. */
function designValues({ norm, mean, amplitudes, modes }, numbers, frame) {
  const values = new Float64Array(nodeCount);
  if (norm) {
    const names = new Set(norm.flat().map(([name]) => name));
    const parts = new Map(Array.from(names, (name) => [name, designValues(fitted.get(name), numbers, frame)]));
    for (const row of norm) {
      const sum = new Float64Array(nodeCount);
      for (const [name, weight] of row) {
        const part = parts.get(name);
        for (let i = 0; i < nodeCount; i++) sum[i] += weight * part[i];
      }
      for (let i = 0; i < nodeCount; i++) values[i] += sum[i] * sum[i];
    }
    return values.map(Math.sqrt);
  }
  values.fill(numbers(mean)[frame]);
  const weights = amplitudes && numbers(amplitudes).subarray(frame * modes.length);
  modes.forEach(({ low, step, levels }, k) => {
    const start = weights[k] * low, rise = weights[k] * step;
    for (let i = 0; i < nodeCount; i++) values[i] += start + rise * levels[i];
  });
  return values;
}

/** The ends of a colour scale for the values of all frames, by the rule of `_scale` in scene.py. */
function designScale(frames, robust) {
  const all = new Float64Array(frames.length * nodeCount);
  frames.forEach((values, frame) => all.set(values, frame * nodeCount));
  let least = Infinity, most = -Infinity;
  for (let i = 0; i < all.length; i++) {
    least = Math.min(least, all[i]);
    most = Math.max(most, all[i]);
  }
  if (!robust) return { least, most, low: least, high: most };
  all.sort();
  const [lower, upper] = [TAIL, 1 - TAIL].map((share) => all[Math.round(share * (all.length - 1))]);
  const peaks = (gap) => upper > lower && gap > (upper - lower) / 2;
  return { least, most, low: peaks(lower - least) ? lower : least, high: peaks(most - upper) ? upper : most };
}

let lastDesign = {};

/** What the sliders choose, with the field's `frames` and `scale` there unless it is the `middle`. */
function chosenDesign(field) {
  const places = sliders.map((slider) => Number(slider.value)), key = `${places} ${field.name}`;
  if (key === lastDesign.key) return lastDesign;
  const numbers = fitsAt(places), middle = places.every((place) => place === 0), made = recipe(field);
  const frames = middle ? null : (scene.times ?? [0]).map((_, frame) => designValues(made, numbers, frame));
  const texts = designs.parameters.map((parameter, k) => parameterText(parameter, places[k]));
  const scale = frames && designScale(frames, !scene.groups[field.group].decides);
  const probes = designs.probes.map((probe) => (middle ? probe.middle : numbers(probe.fit)[0]));
  return (lastDesign = { key, middle, frames, scale, texts, probes, misfit: made.misfit });
}

/** Writes the sliders' values, the probes' values and how far to trust them. */
function writeDesign({ middle, texts, probes, misfit }, field, group) {
  sliders.forEach((slider, k) => {
    slider.nextElementSibling.textContent = texts[k];
    slider.setAttribute("aria-valuetext", texts[k]);
  });
  document.querySelectorAll("output[data-probe]").forEach((output, k) => {
    output.textContent = withUnit(written(probes[k], 0, 4), designs.probes[k].unit);
  });
  const off = misfit < 1e-4 ? "under 0.01%" : `up to ${written(100 * misfit, 0, 1)}%`;
  const note = document.getElementById("design-note"), rough = misfit > scene.tolerance;
  note.textContent = `Away from the middle, the values come from a fit to the network. At ${designs.heldOut} designs ` +
    `left out of the fit, ${field.name} differs from the network by ${off} of its ` +
    `${group.unknown ? "spread" : "size"} (RMS).` +
    (rough ? " That is more than the tolerance: take values from femsets predict." : "");
  note.classList.toggle("rough", rough && !middle);
}
