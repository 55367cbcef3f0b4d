// A z-buffer for 2D and 3D meshes. One pass finds what each pixel sees, and every panel colours that in its own way.

/**
 * The triangles to draw. Corner k of triangle i lies the share `blend[3i + k]` of the way from the node
 * `from[3i + k]` to the node `to[3i + k]`. `group` is a boundary's number, or -1 inside the mesh.
 * `cut` is null, or keeps what has `side * (position along axis - at) <= 0`.
 */
function triangles(cut) {
  const found = { from: [], to: [], blend: [], element: [], group: [], cut };
  const add = (corners, element, group) => {
    for (const [from, to, blend] of corners) {
      found.from.push(from);
      found.to.push(to);
      found.blend.push(blend);
    }
    found.element.push(element);
    found.group.push(group);
  };
  const solid = scene.dim === 3;
  const surface = solid ? scene.sides : scene.cells;
  (solid ? scene.sideElements : scene.cellElements).forEach((element, i) => {
    const corners = [0, 1, 2].map((k) => [surface[3 * i + k], surface[3 * i + k], 0]);
    add(corners, element, solid ? scene.sideGroups[i] : -1);
  });
  if (!cut) return found;

  const beyond = (node) => cut.side * (nodes[3 * node + cut.axis] - cut.at);
  const crossing = (a, b) => [a, b, beyond(a) / (beyond(a) - beyond(b))];
  scene.cellElements.forEach((element, i) => {
    const kept = [], gone = [];
    for (let k = 4 * i; k < 4 * i + 4; k++) (beyond(scene.cells[k]) > 0 ? gone : kept).push(scene.cells[k]);
    if (!kept.length || !gone.length) return;
    // Three crossings make a triangle, and four a strip of two.
    const corners = kept.flatMap((a) => gone.map((b) => crossing(a, b)));
    for (let k = 3; k <= corners.length; k++) add(corners.slice(k - 3, k), element, -1);
  });
  return found;
}

/** An orthographic view with z up: unit vectors to the right, up and towards the eye. */
function viewAxes({ yaw, pitch }) {
  if (scene.dim < 3) return [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
  const [c, s, cp, sp] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
  return [[-s, c, 0], [-c * sp, -s * sp, cp], [c * cp, s * cp, sp]];
}

/** The function from a point to its pixel and its nearness to the eye, all three in pixels. */
function projection(camera, width, height) {
  const [right, up, eye] = viewAxes(camera);
  const fit = scene.dim === 3
    ? Math.min(width, height) / reach
    : 0.94 * Math.min(width / halves[0], height / halves[1]);
  const scale = (camera.zoom * fit) / 2;
  const along = (axis, x, y, z) => scale * (axis[0] * x + axis[1] * y + axis[2] * z);
  const project = (x, y, z = 0) => [
    width / 2 + along(right, x, y, z) + scale * camera.pan[0],
    height / 2 - along(up, x, y, z) + scale * camera.pan[1],
    along(eye, x, y, z),
  ];
  return Object.assign(project, { scale });
}

/**
 * For each pixel the `triangle` seen or -1, its `nearness`, and the weights `u` and `v` of its last two corners.
 * The nodes are drawn at `positions`. A cut stays with the material, wherever that has moved.
 */
function rasterise(shape, camera, width, height, positions = nodes) {
  const project = projection(camera, width, height);
  const size = width * height;
  const triangle = new Int32Array(size).fill(-1);
  const nearness = new Float32Array(size).fill(-Infinity);
  const u = new Float32Array(size), v = new Float32Array(size);
  const light = new Float32Array(shape.element.length).fill(1);
  const { cut } = shape;
  let area = 0, drawn = 0;
  for (let i = 0; i < light.length; i++) {
    const corners = [0, 1, 2].map((k) => cornerPoint(shape, 3 * i + k));
    const placed = positions === nodes ? corners : [0, 1, 2].map((k) => cornerPoint(shape, 3 * i + k, positions));
    const [a, b, c] = placed.map((point) => project(point[0], point[1], point[2]));
    const bx = b[0] - a[0], by = b[1] - a[1], bz = b[2] - a[2], cx = c[0] - a[0], cy = c[1] - a[1], cz = c[2] - a[2];
    const twice = bx * cy - by * cx;
    if (!twice) continue;
    area += Math.abs(twice) / 2;
    drawn++;
    if (scene.dim === 3) {
      const nx = by * cz - bz * cy, ny = bz * cx - bx * cz;
      const lit = (Math.sign(twice) * (-0.35 * nx - 0.6 * ny + 0.72 * twice)) / Math.hypot(nx, ny, twice);
      light[i] = 0.74 + 0.26 * Math.max(lit, 0);
    }
    const clipped = cut && shape.group[i] >= 0;
    const [da, db, dc] = corners.map((point) => (clipped ? cut.side * (point[cut.axis] - cut.at) : 0));
    const left = Math.max(0, Math.ceil(Math.min(a[0], b[0], c[0]) - 0.5));
    const right = Math.min(width - 1, Math.floor(Math.max(a[0], b[0], c[0]) - 0.5));
    const bottom = Math.min(height - 1, Math.floor(Math.max(a[1], b[1], c[1]) - 0.5));
    for (let y = Math.max(0, Math.ceil(Math.min(a[1], b[1], c[1]) - 0.5)); y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const dx = x + 0.5 - a[0], dy = y + 0.5 - a[1];
        const s = (dx * cy - dy * cx) / twice, t = (bx * dy - by * dx) / twice;
        if (s < -1e-6 || t < -1e-6 || s + t > 1 + 1e-6 || da + s * (db - da) + t * (dc - da) > 0) continue;
        const pixel = y * width + x, near = a[2] + s * bz + t * cz;
        if (near <= nearness[pixel]) continue;
        nearness[pixel] = near;
        triangle[pixel] = i;
        u[pixel] = s;
        v[pixel] = t;
      }
    }
  }
  // The typical width of an element in pixels, by which edges fade before they would blot out the colours.
  const grain = Math.sqrt(((area / drawn) * scene.cellElements.length) / scene.elementRegions.length);
  return { shape, project, width, height, triangle, nearness, u, v, light, grain };
}

function cornerPoint({ from, to, blend }, corner, positions = nodes) {
  const a = 3 * from[corner], b = 3 * to[corner], t = blend[corner];
  return [0, 1, 2].map((axis) => positions[a + axis] + t * (positions[b + axis] - positions[a + axis]));
}

/** The function from a pixel that sees a triangle to the value there, given the values at the nodes. */
function interpolator({ shape: { from, to, blend }, triangle, u, v }, values) {
  const corners = new Float64Array(from.length);
  for (let k = 0; k < from.length; k++) corners[k] = values[from[k]] + blend[k] * (values[to[k]] - values[from[k]]);
  return (pixel) => {
    const k = 3 * triangle[pixel];
    return corners[k] + u[pixel] * (corners[k + 1] - corners[k]) + v[pixel] * (corners[k + 2] - corners[k]);
  };
}

/** Fills a canvas. `pick` gives a pixel's place among `colours` (r, g, b, r, ...), or NaN for hatched grey. */
function paint(context, raster, colours, pick, edges) {
  const { width, height, triangle, nearness, light, shape: { element } } = raster;
  const image = context.createImageData(width, height), out = image.data;
  const line = edges ? 1 - 0.3 * clamp((raster.grain - 3) / 12, 0, 1) : 1;
  const step = 0.03 * raster.project.scale;
  for (let y = 0, pixel = 0; y < height; y++) {
    for (let x = 0; x < width; x++, pixel++) {
      const i = triangle[pixel];
      if (i < 0) continue;
      const next = x + 1 < width ? pixel + 1 : pixel, below = y + 1 < height ? pixel + width : pixel;
      const near = nearness[pixel];
      let shade = light[i];
      if (Math.abs(near - nearness[next]) > step || Math.abs(near - nearness[below]) > step) shade *= 0.55;
      else if (element[triangle[next]] !== element[i] || element[triangle[below]] !== element[i]) shade *= line;
      const place = 3 * pick(pixel), grey = (x + y) % 12 < 6 ? 170 : 200;
      for (let k = 0; k < 3; k++) out[4 * pixel + k] = shade * (place >= 0 ? colours[place + k] : grey);
      out[4 * pixel + 3] = 255;
    }
  }
  context.putImageData(image, 0, 0);
}
