// Canvas drawing: the side view and the stem section.
"use strict";
const INK = "#1e2a24", FAINT = "#5d6b63", LINE = "#dde3de", GREEN = "#2f6b4a", WARN = "#b4500a";
const byId = (id) => document.getElementById(id);
const add = (parent, tag, text = "") => Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text });
const wordsOf = (text) => new Int16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

function unpack(text, width, perMetre) {
  const words = wordsOf(text);
  return Array.from({ length: words.length / width }, (_, row) =>
    Array.from({ length: width }, (_, column) => words[row * width + column] / perMetre));
}

function blank(id) {
  const canvas = byId(id), width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
  canvas.width = width * ratio;
  canvas.height = height * ratio;
  const pen = canvas.getContext("2d", { willReadFrequently: id === "map" }); // Its many small shapes draw faster on the CPU.
  pen.scale(ratio, ratio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

// The least of 1, 2 and 5 times a power of ten that is not under `value`.
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].find((factor) => factor * power >= value) * power;
}

function line(pen, colour, x0, y0, x1, y1) {
  pen.strokeStyle = colour;
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

function label(pen, text, x, y, align = "center") {
  pen.fillStyle = FAINT;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

function scaleBar(pen, height, pixelsPerMetre, room) {
  const metres = roundStep(room / pixelsPerMetre / 2.5);
  pen.lineWidth = 2;
  line(pen, INK, 8, height - 6, 8 + metres * pixelsPerMetre, height - 6);
  label(pen, metres < 1 ? `${Math.round(metres * 100)} cm` : `${metres} m`, 8, height - 17, "left");
  pen.lineWidth = 1;
}

function drawSide(tree, axis) {
  const { pen, width, height } = blank("side"), points = unpack(tree.picture?.cloud ?? "", 3, tree.picture?.perMetre);
  const reach = unpack(tree.outline, 2, 100).map((corner) => corner[axis]), top = Math.max(tree.tall, 2);
  const left = Math.min(-0.5, ...reach), right = Math.max(0.5, ...reach);
  const scale = Math.min((height - 30) / top, (width - 50) / (right - left));
  const x = (metres) => 20 + width / 2 + (metres - (left + right) / 2) * scale, y = (metres) => height - 14 - metres * scale;
  for (let level = 0, step = roundStep(45 / scale); tree.z !== null && y(level) > 6; level += step) {
    line(pen, level ? LINE : FAINT, 38, y(level), width, y(level));
    label(pen, `${+level.toFixed(1)} m`, 33, y(level), "right");
  }
  const size = Math.min(Math.max(0.5 * (tree.picture?.spacing ?? 0) * scale, 1.5), 5);
  const wood = tree.picture?.wood ?? 0; // In grey, as the fitted sections would vanish on brown.
  for (const [colour, own] of [[GREEN + "90", points.slice(wood)], [INK + "70", points.slice(0, wood)]]) {
    pen.fillStyle = colour;
    for (const point of own) pen.fillRect(x(point[axis]) - size / 2, y(point[2]) - size / 2, size, size);
  }
  pen.fillStyle = GREEN + "90";
  if (!tree.picture) {
    const base = tree.crown_base_m ?? 0, half = Math.max((tree.dbh_m ?? 0) / 2 * scale, 0.5);
    pen.fillRect(x(0) - half, y(base), 2 * half, base * scale);
    pen.beginPath();
    pen.ellipse(x((left + right) / 2), y((base + top) / 2), (right - left) / 2 * scale, Math.abs(top - base) / 2 * scale, 0, 0, 2 * Math.PI);
    pen.fill();
  }
  pen.lineWidth = 2;
  for (const section of unpack(tree.picture?.curve ?? "", 4, 200)) {
    const half = Math.max(section[3] / 10 * scale, 1.5);
    line(pen, WARN, x(section[axis]) - half, y(section[2]), x(section[axis]) + half, y(section[2]));
  }
}

function drawSection(tree) {
  const { pen, width, height } = blank("section"), points = unpack(tree.picture?.section ?? "", 2, 1000);
  const scale = Math.min(width, height) / 2 / ((tree.dbh_m ?? 0.6) * 0.7 + 0.05);
  pen.fillStyle = GREEN + "b0";
  for (const [x, y] of points) pen.fillRect(width / 2 + x * scale - 1.2, height / 2 - y * scale - 1.2, 2.4, 2.4);
  if (tree.dbh_m === null) {
    label(pen, !tree.picture ? "No DBH" : points.length ? "The points don't support a fit" : "No points at this height", width / 2, 10);
  } else {
    pen.strokeStyle = WARN;
    pen.lineWidth = 1.5;
    pen.beginPath();
    pen.arc(width / 2, height / 2, tree.dbh_m / 2 * scale, 0, 2 * Math.PI);
    pen.stroke();
  }
  scaleBar(pen, height, scale, 70);
}
