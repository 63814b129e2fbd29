// The 3D view. The camera is a centre in the file's coordinates, two angles, and a scale in pixels per metre.
const VERTEX_SHADER = `
  attribute vec3 point;
  uniform vec3 shift, colour, stretch;
  uniform mat3 turn;
  uniform float size, step;
  varying vec3 shade;
  void main() {
    vec3 seen = turn * (point * step + shift);
    gl_Position = vec4(seen * stretch, 1.0);
    gl_PointSize = size;
    // Darker towards the back of its own tree and of the scene, with a grain that keeps points apart.
    float behind = clamp((turn * point).z * step / 2.5, -1.0, 1.0) + clamp(8.0 * gl_Position.z, -1.0, 1.0);
    shade = colour * (0.86 - 0.11 * behind + 0.16 * fract(dot(point, vec3(0.131, 0.377, 0.619))));
  }`;
const FRAGMENT_SHADER = `
  precision mediump float;
  varying vec3 shade;
  void main() {
    if (distance(gl_PointCoord, vec2(0.5)) > 0.56) discard;
    gl_FragColor = vec4(shade, 1.0);
  }`;
const SMALLEST_POINT = 2; // Pixels.
const LARGEST_POINT = 10; // Pixels.
const DIRECT_HIT = 3; // Pixels. Of the points so near the pointer, the one nearest to the eye is picked.
const NEAR_MISS = 14; // Pixels. Without a direct hit, the point nearest to the pointer is picked, if it is within this.
const BEHIND_ALL = 1e9; // Metres. It ranks a near miss after every direct hit.
const HIDDEN_POINT = 1.5; // Pixels, for a point that shows through others.
const DEEPEST = 8; // What lies more than so many times `reach` before or behind the centre isn't drawn.
const PIXELS_PER_RADIAN = 150; // Of a drag that turns the view.

function useShaders(gl) {
  const program = gl.createProgram();
  const attach = (kind, source) => {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  };
  attach(gl.VERTEX_SHADER, VERTEX_SHADER);
  attach(gl.FRAGMENT_SHADER, FRAGMENT_SHADER);
  gl.linkProgram(program);
  gl.useProgram(program);
  return program;
}

// Returns the dot product of an axis and the vector that begins at `first` in `values`.
function along(axis, values, first = 0) {
  return axis[0] * values[first] + axis[1] * values[first + 1] + axis[2] * values[first + 2];
}

class Scene {
  // Returns null without WebGL. `units` are the metres per unit of x, y and z. `onDraw` paints over the points.
  static make(units, onDraw) {
    const gl = byId("scene").getContext("webgl", { antialias: false, preserveDrawingBuffer: true });
    return gl ? new Scene(gl, units, onDraw) : null;
  }

  constructor(gl, units, onDraw) {
    this.gl = gl;
    this.units = units;
    this.onDraw = onDraw;
    this.clouds = [];
    this.buffers = new Map(); // By the part whose points they hold.
    this.centre = [0, 0, 0];
    this.azimuth = 0.5; // Radians.
    this.elevation = 0.25; // Radians.
    this.scale = 20;
    this.reach = 20; // Metres from the centre to the edge of what is framed. It sets the range of depths.
    this.program = useShaders(gl);
    gl.enableVertexAttribArray(0);
  }

  // The view moves by itself. `handlers` are for the other gestures of `listenForGestures`.
  listen(handlers) {
    const canvas = byId("overlay");
    listenForGestures(canvas, {
      ...handlers,
      slide: (dx, dy) => this.slide(dx, dy),
      zoom: (factor, x, y) => this.zoom(factor, x - canvas.clientWidth / 2, y - canvas.clientHeight / 2),
      drag: (dx, dy, event) => {
        if (event.shiftKey || event.buttons > 1) this.slide(dx, dy);
        else this.turn(dx, dy);
      },
    });
  }

  turn(dx, dy) {
    this.azimuth -= dx / PIXELS_PER_RADIAN;
    this.elevation = clamp(this.elevation + dy / PIXELS_PER_RADIAN, -0.3, Math.PI / 2);
    this.drawSoon();
  }

  // Returns the directions right, up and away from the eye.
  axes() {
    const sinAzimuth = Math.sin(this.azimuth);
    const cosAzimuth = Math.cos(this.azimuth);
    const sinElevation = Math.sin(this.elevation);
    const cosElevation = Math.cos(this.elevation);
    return [
      [cosAzimuth, sinAzimuth, 0],
      [-sinAzimuth * sinElevation, cosAzimuth * sinElevation, cosElevation],
      [-sinAzimuth * cosElevation, cosAzimuth * cosElevation, -sinElevation],
    ];
  }

  slide(dx, dy) {
    const [right, up] = this.axes();
    this.centre = this.centre.map((value, i) => value + (up[i] * dy - right[i] * dx) / this.scale / this.units[i]);
    this.drawSoon();
  }

  // Zooms about a place that is given in pixels from the middle.
  zoom(factor, dx = 0, dy = 0) {
    this.slide(-dx, -dy);
    this.scale = clamp(this.scale * factor, 0.01, 2000);
    this.slide(dx, dy);
  }

  // Looks at a box, given by its least and greatest corner. It fills the view, unless that takes over `largestScale`.
  frame(low, high, largestScale = Infinity) {
    const [sizeX, sizeY, sizeZ] = high.map((value, i) => (value - low[i]) * this.units[i]);
    const metresAcross = Math.hypot(sizeX, sizeY);
    const metresUp = sizeZ * Math.cos(this.elevation) + metresAcross * Math.sin(Math.abs(this.elevation));
    const { clientWidth, clientHeight } = byId("overlay");
    const fillingScale = 0.92 * Math.min(clientWidth / (metresAcross + 1), clientHeight / (metresUp + 1));
    this.centre = high.map((value, i) => (value + low[i]) / 2);
    this.scale = Math.min(fillingScale, largestScale);
    this.reach = Math.max((metresAcross / 2) * (fillingScale / this.scale), 8);
    this.drawSoon();
  }

  // Says whether all of a box is in view.
  shows(low, high) {
    const { clientWidth, clientHeight } = byId("overlay");
    const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((bits) => low.map((value, i) => (bits & (1 << i) ? high[i] : value)));
    return corners.every((corner) => {
      const [x, y, depth] = this.project(corner);
      return x >= 0 && x <= clientWidth && y >= 0 && y <= clientHeight && Math.abs(depth) < DEEPEST * this.reach;
    });
  }

  // Each cloud has a `part` of a PointSet, its `tree`, a `colour` from 0 to 1, and a `spacing` and a `weight` that
  // size its points. If it `showsThrough`, its points are specks even where others hide them.
  show(clouds) {
    this.clouds = clouds;
    const shownParts = new Set(clouds.map(({ part }) => part));
    for (const [part, buffer] of this.buffers) {
      if (shownParts.has(part)) continue;
      this.buffers.delete(part);
      this.gl.deleteBuffer(buffer);
    }
    this.drawSoon();
  }

  metresFromCentre(place) {
    return place.map((value, i) => (value - this.centre[i]) * this.units[i]);
  }

  // Returns a place's pixels from the left and the top, and its metres away from the eye.
  project(place) {
    const offset = this.metresFromCentre(place);
    const [x, y, depth] = this.axes().map((axis) => along(axis, offset));
    const { clientWidth, clientHeight } = byId("overlay");
    return [clientWidth / 2 + x * this.scale, clientHeight / 2 - y * this.scale, depth];
  }

  // Returns the point at a pixel as its `place`, its `tree` and its `owner`, or null.
  pick(pixelX, pixelY, { acceptsTree = () => true, acceptsPlace = () => true } = {}) {
    const [right, up, away] = this.axes();
    let best = null;
    let bestRank = Infinity;
    for (const cloud of this.clouds) {
      if (!acceptsTree(cloud.tree)) continue;
      const { set, steps, points, owner } = cloud.part;
      const pixelsPerStep = this.scale / set.stepsPerMetre;
      const [footX, footY, footDepth] = this.project(set.foot);
      const directHit = Math.max(DIRECT_HIT, this.pointSize(cloud) / 2);
      for (let i = 0; i < steps.length; i += 3) {
        const dx = footX + pixelsPerStep * along(right, steps, i) - pixelX;
        if (Math.abs(dx) > NEAR_MISS) continue;
        const dy = footY - pixelsPerStep * along(up, steps, i) - pixelY;
        const miss = Math.hypot(dx, dy);
        if (miss > NEAR_MISS) continue;
        const rank = miss > directHit ? BEHIND_ALL + miss : footDepth + along(away, steps, i) / set.stepsPerMetre;
        if (rank >= bestRank) continue;
        const place = set.placeOf(points[i / 3]);
        if (!acceptsPlace(place)) continue;
        best = { place, tree: cloud.tree, owner };
        bestRank = rank;
      }
    }
    return best;
  }

  pointSize({ spacing, weight }) {
    return weight * clamp(0.8 * spacing * this.scale, SMALLEST_POINT, LARGEST_POINT);
  }

  drawSoon() {
    cancelAnimationFrame(this.pendingDraw);
    this.pendingDraw = requestAnimationFrame(() => this.draw());
  }

  // Makes a part's points the vertices to draw. They go to the GPU only once.
  bindPoints(part) {
    const { gl } = this;
    const isNew = !this.buffers.has(part);
    if (isNew) this.buffers.set(part, gl.createBuffer());
    gl.bindBuffer(gl.ARRAY_BUFFER, this.buffers.get(part));
    if (isNew) gl.bufferData(gl.ARRAY_BUFFER, part.steps, gl.STATIC_DRAW);
    gl.vertexAttribPointer(0, 3, gl.SHORT, false, 0, 0);
  }

  draw() {
    const { gl } = this;
    const { clientWidth: width, clientHeight: height } = gl.canvas;
    gl.canvas.width = width * devicePixelRatio;
    gl.canvas.height = height * devicePixelRatio;
    gl.viewport(0, 0, gl.canvas.width, gl.canvas.height);
    gl.clearColor(1, 1, 1, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);

    const uniforms = {};
    for (const name of ["turn", "stretch", "shift", "colour", "size", "step"]) {
      uniforms[name] = gl.getUniformLocation(this.program, name);
    }
    const axes = this.axes();
    const turnByColumn = [0, 1, 2].flatMap((i) => axes.map((axis) => axis[i]));
    gl.uniformMatrix3fv(uniforms.turn, false, turnByColumn);
    gl.uniform3f(uniforms.stretch, (2 * this.scale) / width, (2 * this.scale) / height, 1 / (DEEPEST * this.reach));
    const drawCloud = ({ part, colour }, pixels) => {
      this.bindPoints(part);
      gl.uniform3fv(uniforms.shift, this.metresFromCentre(part.set.foot));
      gl.uniform3fv(uniforms.colour, colour);
      gl.uniform1f(uniforms.size, devicePixelRatio * pixels);
      gl.uniform1f(uniforms.step, 1 / part.set.stepsPerMetre);
      gl.drawArrays(gl.POINTS, 0, part.points.length);
    };
    gl.enable(gl.DEPTH_TEST);
    for (const cloud of this.clouds) drawCloud(cloud, this.pointSize(cloud));
    gl.disable(gl.DEPTH_TEST);
    for (const cloud of this.clouds) {
      if (cloud.showsThrough) drawCloud(cloud, HIDDEN_POINT);
    }
    this.drawOverlay();
  }

  drawOverlay() {
    const { pen, height } = clearCanvas("overlay");
    this.onDraw(pen);
    drawScaleBar(pen, { canvasHeight: height, pixelsPerMetre: this.scale, mostPixels: 130 });
  }
}
