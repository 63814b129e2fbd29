// What points out the chosen tree in the 3D view, besides its colour: a flag, a note, and a sketch if it has no points.
const FLAG_HEIGHT = 20; // Pixels.
const FLAG_PADDING = 6; // Pixels.

// Returns what the user must know to make sense of the red tree. It is empty as a rule.
function noteOnChosen({ chosen, redTree, chosenParts, labels }) {
  if (!chosen) return "";
  const name = capitalised(nameOf(chosen));
  if (!labels.root(chosen)) return `${name} is marked as no tree.`;
  if (redTree !== chosen) return `${name} is marked as a part of ${nameOf(redTree)}.`;
  if (chosenParts.length) return "";
  const hadPoints = chosen.picture || chosen.isNew;
  return `${name} is sketched, as ${hadPoints ? "the marks leave it no points" : "the page has no room for it"}.`;
}

function drawChosenMarker(pen, { scene, redTree, chosenParts, chosenBox }) {
  if (!redTree) return;
  const [low, high] = chosenBox;
  const [x, y] = low.map((value, axis) => (value + high[axis]) / 2);
  const top = scene.project([x, y, high[2]]);
  if (chosenParts.length === 0) sketchTree(pen, scene.project([x, y, low[2]]), top, crownRadius(redTree) * scene.scale);
  drawFlag(pen, capitalised(nameOf(redTree)), top);
}

// Draws a line for the stem, and an ellipse round its upper half for the crown.
function sketchTree(pen, foot, top, crownPixels) {
  const quarter = (foot[1] - top[1]) / 4;
  pen.lineWidth = 2;
  drawLine(pen, CHOSEN, foot, top);
  pen.beginPath();
  pen.ellipse(top[0], top[1] + quarter, crownPixels, Math.max(Math.abs(quarter), crownPixels), 0, 0, 2 * Math.PI);
  pen.stroke();
  pen.lineWidth = 1;
}

// Writes a name over a pixel. If that is out of view, the name stays at the nearest edge, and so shows the way.
function drawFlag(pen, name, [x, y]) {
  const { clientWidth, clientHeight } = pen.canvas;
  const width = pen.measureText(name).width + 2 * FLAG_PADDING;
  const left = clamp(x - width / 2, 0, clientWidth - width);
  const top = clamp(y - FLAG_HEIGHT - FLAG_PADDING, 0, clientHeight - FLAG_HEIGHT);
  pen.fillStyle = CHOSEN;
  pen.fillRect(left, top, width, FLAG_HEIGHT);
  pen.fillStyle = "#fff";
  pen.textAlign = "left";
  pen.fillText(name, left + FLAG_PADDING, top + FLAG_HEIGHT / 2 + 1);
}
