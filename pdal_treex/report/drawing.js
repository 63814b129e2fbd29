// What all the scripts share, and the flat views of the chosen tree: its side and its stem's section.
"use strict";

const INK = "#1e2a24";
const FAINT = "#5d6b63";
const LINE = "#dde3de";
const GREEN = "#2f6b4a";
const WARN = "#b4500a";
const CHOSEN = "#f0340c"; // screen.css has the same.
const FONT = "12px system-ui, sans-serif";

// packing.py has the same four numbers.
const OUTLINE_STEPS = 100; // Per metre.
const SECTION_STEPS = 1000; // Per metre.
const CURVE_STEPS = 200; // Per metre.
const DIAMETER_FACTOR = 5; // A stem curve's diameters are stored so many times too large.

const byId = (id) => document.getElementById(id);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function addElement(parent, tag, text = "") {
  const element = document.createElement(tag);
  element.textContent = text;
  return parent.appendChild(element);
}

// Decodes base 64 into 16-bit integers.
function decodeSteps(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Int16Array(bytes.buffer);
}

// Decodes base 64 into rows of `width` lengths in metres.
function unpack(text, width, stepsPerMetre) {
  const steps = decodeSteps(text);
  const rows = [];
  for (let first = 0; first < steps.length; first += width) {
    rows.push(Array.from({ length: width }, (_, column) => steps[first + column] / stepsPerMetre));
  }
  return rows;
}

// Returns the corners of a tree's crown, in metres from its foot.
function unpackOutline(tree) {
  return unpack(tree.outline, 2, OUTLINE_STEPS);
}

// Clears a canvas and fits it to the screen. Returns its context, and its size in CSS pixels.
function clearCanvas(id) {
  const canvas = byId(id);
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  // The option keeps the map on the CPU, where its many small shapes draw faster.
  const pen = canvas.getContext("2d", { willReadFrequently: id === "map" });
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = FONT;
  pen.textBaseline = "middle";
  return { pen, width, height };
}

// Returns the least of 1, 2 and 5 times a power of ten that is not under `value`.
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].find((factor) => factor * power >= value) * power;
}

function drawLine(pen, colour, [x0, y0], [x1, y1]) {
  pen.strokeStyle = colour;
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

function drawLabel(pen, text, x, y, align = "center") {
  pen.fillStyle = FAINT;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

function fillSquare(pen, x, y, side) {
  pen.fillRect(x - side / 2, y - side / 2, side, side);
}

// Begins a path that the caller then fills or strokes.
function traceCircle(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function drawScaleBar(pen, { canvasHeight, pixelsPerMetre, mostPixels }) {
  const metres = roundStep(mostPixels / pixelsPerMetre / 2.5);
  const text = metres < 1 ? `${Math.round(metres * 100)} cm` : `${metres} m`;
  pen.lineWidth = 2;
  drawLine(pen, INK, [8, canvasHeight - 6], [8 + metres * pixelsPerMetre, canvasHeight - 6]);
  drawLabel(pen, text, 8, canvasHeight - 17, "left");
  pen.lineWidth = 1;
}

// A tree from the side. `axis` runs across the view: 0 for x, and 1 for y.
class SideView {
  constructor(tree, axis) {
    this.tree = tree;
    this.axis = axis;
    const { pen, width, height } = clearCanvas("side");
    this.pen = pen;
    this.width = width;
    this.height = height;

    // The view's extent, in metres from the foot.
    const crownEdges = unpackOutline(tree).map((corner) => corner[axis]);
    this.left = Math.min(-0.5, ...crownEdges);
    this.right = Math.max(0.5, ...crownEdges);
    this.top = Math.max(tree.drawnHeight, 2);
    this.scale = Math.min((height - 30) / this.top, (width - 50) / (this.right - this.left));
  }

  pixelX(metres) {
    return 20 + this.width / 2 + (metres - (this.left + this.right) / 2) * this.scale;
  }

  pixelY(metres) {
    return this.height - 14 - metres * this.scale;
  }

  draw() {
    const hasGround = this.tree.z !== null;
    if (hasGround) this.drawHeightLines();
    if (this.tree.picture) {
      this.drawPoints();
      this.drawStemCurve();
    } else {
      this.drawSketch();
    }
  }

  drawHeightLines() {
    const step = roundStep(45 / this.scale);
    for (let level = 0; this.pixelY(level) > 6; level += step) {
      const y = this.pixelY(level);
      drawLine(this.pen, level === 0 ? FAINT : LINE, [38, y], [this.width, y]);
      drawLabel(this.pen, `${Number(level.toFixed(1))} m`, 33, y, "right");
    }
  }

  drawPoints() {
    const { picture } = this.tree;
    const points = unpack(picture.cloud, 3, picture.perMetre);
    const size = clamp(0.5 * picture.spacing * this.scale, 1.5, 5);
    const drawPoint = (point) => fillSquare(this.pen, this.pixelX(point[this.axis]), this.pixelY(point[2]), size);
    const woodCount = picture.wood ?? 0;
    this.pen.fillStyle = GREEN + "90";
    points.slice(woodCount).forEach(drawPoint);
    this.pen.fillStyle = INK + "70"; // The wood is grey, as the fitted sections would vanish on brown.
    points.slice(0, woodCount).forEach(drawPoint);
  }

  drawStemCurve() {
    this.pen.lineWidth = 2;
    for (const section of unpack(this.tree.picture.curve, 4, CURVE_STEPS)) {
      const x = this.pixelX(section[this.axis]);
      const y = this.pixelY(section[2]);
      const radius = Math.max((section[3] / (2 * DIAMETER_FACTOR)) * this.scale, 1.5);
      drawLine(this.pen, WARN, [x - radius, y], [x + radius, y]);
    }
  }

  // A tree whose points aren't on the page gets a bar for its stem and an ellipse for its crown.
  drawSketch() {
    const { pen, tree, left, right, top, scale } = this;
    const crownBase = tree.crown_base_m ?? 0;
    const stemRadius = Math.max(((tree.dbh_m ?? 0) / 2) * scale, 0.5);
    pen.fillStyle = GREEN + "90";
    pen.fillRect(this.pixelX(0) - stemRadius, this.pixelY(crownBase), 2 * stemRadius, crownBase * scale);

    const x = this.pixelX((left + right) / 2);
    const y = this.pixelY((crownBase + top) / 2);
    const halfWidth = ((right - left) / 2) * scale;
    const halfHeight = (Math.abs(top - crownBase) / 2) * scale;
    pen.beginPath();
    pen.ellipse(x, y, halfWidth, halfHeight, 0, 0, 2 * Math.PI);
    pen.fill();
  }
}

function drawSection(tree) {
  const points = unpack(tree.picture?.section ?? "", 2, SECTION_STEPS);
  const figure = byId("section").parentElement;
  figure.hidden = tree.dbh_m === null && points.length === 0; // As for most trees that are seen from the air.
  if (figure.hidden) return;
  const { pen, width, height } = clearCanvas("section");
  const metresToEdge = (tree.dbh_m ?? 0.6) * 0.7 + 0.05;
  const scale = Math.min(width, height) / 2 / metresToEdge;
  pen.fillStyle = GREEN + "b0";
  for (const [x, y] of points) fillSquare(pen, width / 2 + x * scale, height / 2 - y * scale, 2.4);
  if (tree.dbh_m === null) {
    drawLabel(pen, "The points don't support a fit", width / 2, 10);
  } else {
    pen.strokeStyle = WARN;
    pen.lineWidth = 1.5;
    traceCircle(pen, width / 2, height / 2, (tree.dbh_m / 2) * scale);
    pen.stroke();
  }
  drawScaleBar(pen, { canvasHeight: height, pixelsPerMetre: scale, mostPixels: 70 });
}
