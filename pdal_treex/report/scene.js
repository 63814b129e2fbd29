// The 3D view. A cloud is centimetres from its foot; the camera is a centre in the file's coordinates, two angles and a scale.
const VERTEX_SHADER = `
  attribute vec3 point;
  uniform vec3 shift, colour, stretch;
  uniform mat3 turn;
  uniform float size;
  varying vec3 shade;
  void main() {
    vec3 seen = turn * (point / 100.0 + shift);
    gl_Position = vec4(seen * stretch, 1.0);
    gl_PointSize = size;
    // Darker towards the back of its own tree and of the scene, with a grain that keeps points apart.
    float behind = clamp((turn * point).z / 250.0, -1.0, 1.0) + clamp(8.0 * gl_Position.z, -1.0, 1.0);
    shade = colour * (0.78 - 0.13 * behind + 0.2 * fract(dot(point, vec3(0.131, 0.377, 0.619))));
  }`;
const FRAGMENT_SHADER = "precision mediump float; varying vec3 shade; void main() { gl_FragColor = vec4(shade, 1.0); }";
const PICKED_WITHIN = [3, 14]; // Pixels: the nearest to the eye within the first, or else the nearest within the second.

class Scene {
  // Null without WebGL. `onClick` gets a cloud and a place; `onDraw` paints over the points.
  static make(units, onClick, onDraw) {
    const gl = byId("scene").getContext("webgl", { antialias: false, preserveDrawingBuffer: true });
    return gl && new Scene(gl, units, onClick, onDraw);
  }

  constructor(gl, units, onClick, onDraw) {
    Object.assign(this, { gl, units, onDraw, clouds: [], centre: [0, 0, 0], azimuth: 0.5, elevation: 0.25, scale: 20, reach: 20 });
    this.program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    gl.enableVertexAttribArray(0);
    gl.enable(gl.DEPTH_TEST);
    this.listen(byId("overlay"), onClick);
  }

  listen(canvas, onClick) {
    const fingers = new Map();
    let moved = 0;
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      moved = fingers.size || event.button ? Infinity : 0;
      fingers.set(event.pointerId, [event.clientX, event.clientY]);
    };
    canvas.onpointermove = (event) => {
      const before = fingers.get(event.pointerId), now = [event.clientX, event.clientY];
      if (!before) return;
      const dx = now[0] - before[0], dy = now[1] - before[1], other = [...fingers.values()].find((own) => own !== before);
      fingers.set(event.pointerId, now);
      moved += Math.hypot(dx, dy);
      if (other) {
        const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) + 1;
        this.slide(dx / 2, dy / 2);
        this.zoom(apart(now) / apart(before));
      } else if (event.shiftKey || event.buttons > 1) {
        this.slide(dx, dy);
      } else {
        this.azimuth -= dx / 150;
        this.elevation = Math.min(Math.max(this.elevation + dy / 150, -0.3), Math.PI / 2);
      }
      this.drawSoon();
    };
    canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.onpointerup = (event) => {
      const found = fingers.delete(event.pointerId) && moved < 5 && this.pick(event.offsetX, event.offsetY);
      if (found) onClick(...found);
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      const dx = event.offsetX - canvas.clientWidth / 2, dy = event.offsetY - canvas.clientHeight / 2;
      this.slide(-dx, -dy);
      this.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2);
      this.slide(dx, dy);
    };
  }

  // Right, up and away from the eye.
  axes() {
    const [sa, ca, se, ce] = [this.azimuth, this.elevation].flatMap((angle) => [Math.sin(angle), Math.cos(angle)]);
    return [[ca, sa, 0], [-sa * se, ca * se, ce], [-sa * ce, ca * ce, -se]];
  }

  slide(dx, dy) {
    const [right, up] = this.axes();
    this.centre = this.centre.map((value, i) => value + (up[i] * dy - right[i] * dx) / this.scale / this.units[i]);
  }

  zoom(factor) {
    this.scale = Math.min(Math.max(this.scale * factor, 0.01), 2000);
    this.drawSoon();
  }

  // Looks at a box, given by its least and greatest corner.
  frame(low, high) {
    const [x, y, z] = high.map((value, i) => (value - low[i]) * this.units[i]), canvas = byId("overlay"), across = Math.hypot(x, y);
    const tall = z * Math.cos(this.elevation) + across * Math.sin(Math.abs(this.elevation));
    this.centre = high.map((value, i) => (value + low[i]) / 2);
    this.reach = Math.max(across / 2, 8);
    this.scale = 0.92 * Math.min(canvas.clientWidth / (across + 1), canvas.clientHeight / (tall + 1));
  }

  // Each has a `picture`, a `colour` from 0 to 1 and a `weight` for the size of its points.
  show(clouds) {
    this.clouds = clouds;
    this.drawSoon();
  }

  offset(place) {
    return place.map((value, i) => (value - this.centre[i]) * this.units[i]);
  }

  // Pixels from the left and the top, and metres away from the eye.
  project(place) {
    const offset = this.offset(place), canvas = byId("overlay");
    const [x, y, depth] = this.axes().map((axis) => axis[0] * offset[0] + axis[1] * offset[1] + axis[2] * offset[2]);
    return [canvas.clientWidth / 2 + x * this.scale, canvas.clientHeight / 2 - y * this.scale, depth];
  }

  pick(px, py) {
    const [right, up, away] = this.axes(), step = this.scale / 100;
    let best = null, least = Infinity;
    for (const cloud of this.clouds) {
      const { foot } = cloud.picture, words = (cloud.picture.words ??= wordsOf(cloud.picture.cloud));
      const [x0, y0, depth] = this.project(foot), along = (axis, i) => axis[0] * words[i] + axis[1] * words[i + 1] + axis[2] * words[i + 2];
      for (let i = 0; i < words.length; i += 3) {
        const miss = Math.hypot(x0 + step * along(right, i) - px, y0 - step * along(up, i) - py);
        if (miss > PICKED_WITHIN[1]) continue;
        const rank = miss > PICKED_WITHIN[0] ? 1e9 + miss : depth + along(away, i) / 100;
        if (rank < least) [least, best] = [rank, [cloud, foot.map((value, axis) => value + words[i + axis] / 100 / this.units[axis])]];
      }
    }
    return best;
  }

  drawSoon() {
    cancelAnimationFrame(this.pending);
    this.pending = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { gl } = this, { pen, width, height } = blank("overlay"), at = (name) => gl.getUniformLocation(this.program, name);
    Object.assign(gl.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    gl.viewport(0, 0, gl.canvas.width, gl.canvas.height);
    gl.clearColor(1, 1, 1, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    const axes = this.axes(), [shift, colour, size] = ["shift", "colour", "size"].map(at);
    gl.uniformMatrix3fv(at("turn"), false, [0, 1, 2].flatMap((i) => axes.map((axis) => axis[i])));
    gl.uniform3f(at("stretch"), 2 * this.scale / width, 2 * this.scale / height, 1 / (8 * this.reach));
    for (const cloud of this.clouds) {
      const { picture } = cloud, words = (picture.words ??= wordsOf(picture.cloud)), isNew = !picture.buffer;
      gl.bindBuffer(gl.ARRAY_BUFFER, (picture.buffer ??= gl.createBuffer()));
      if (isNew) gl.bufferData(gl.ARRAY_BUFFER, words, gl.STATIC_DRAW);
      gl.vertexAttribPointer(0, 3, gl.SHORT, false, 0, 0);
      gl.uniform3fv(shift, this.offset(picture.foot));
      gl.uniform3fv(colour, cloud.colour);
      gl.uniform1f(size, devicePixelRatio * cloud.weight * Math.min(Math.max(this.scale / 22, 1.5), 4));
      gl.drawArrays(gl.POINTS, 0, words.length / 3);
    }
    this.onDraw(pen);
    scaleBar(pen, height, this.scale, 130);
  }
}
