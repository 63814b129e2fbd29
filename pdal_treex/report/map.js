// The tree map. Positions are metres east and north. The view is a centre, and a scale in pixels per metre.
const MOST_CROWNS = 6000; // With more in view, each tree is a square.
const MOST_OUTLINED = 1500; // With so many in view, crowns get no line round them.
const WIDEST_CROWN = 50; // Metres from its stem at which a click can still be on a crown.
const VIEW_MARGIN = 20; // Metres. The crown of a stem so far out of view may still reach in.
const NAMING_SCALE = 10; // Pixels per metre. A larger map shows the trees' ids.
const SPECK_SCALE = 3; // Pixels per metre. On a smaller map, one tree is hard to make out.
const SHADES = 12; // Of the squares, from the ground to the tallest trees.

// A place lies within a ring if a ray from it crosses an odd number of edges.
function isWithinRing(ring, x, y) {
  const crosses = ([x0, y0], [x1, y1]) => (y0 > y) !== (y1 > y) && x < x0 + ((x1 - x0) * (y - y0)) / (y1 - y0);
  const crossings = ring.filter((corner, i) => crosses(corner, ring.at(i - 1)));
  return crossings.length % 2 === 1;
}

// A tree on the map.
class Crown {
  constructor(tree, metresPerUnit) {
    this.tree = tree;
    this.x = tree.x * metresPerUnit;
    this.y = tree.y * metresPerUnit;
    this.height = tree.height_m ?? 0;
    this.unpackedOutline = null;
  }

  // The corners, in metres from the stem.
  get outline() {
    this.unpackedOutline ??= unpackOutline(this.tree);
    return this.unpackedOutline;
  }

  distanceTo(x, y) {
    return Math.hypot(this.x - x, this.y - y);
  }

  covers(x, y) {
    return this.distanceTo(x, y) < WIDEST_CROWN && isWithinRing(this.outline, x - this.x, y - this.y);
  }
}

function nearestCrown(crowns, x, y) {
  return crowns.reduce((nearest, crown) => (crown.distanceTo(x, y) < nearest.distanceTo(x, y) ? crown : nearest));
}

class TreeMap {
  constructor(trees, metresPerUnit, boundary, onChoose) {
    this.canvas = byId("map");
    this.rings = boundary.map((ring) => ring.map(([x, y]) => ({ x: x * metresPerUnit, y: y * metresPerUnit })));
    this.crowns = trees.map((tree) => new Crown(tree, metresPerUnit));
    this.crowns.sort((a, b) => a.height - b.height); // Taller crowns are drawn on top.
    this.chosen = null;
    this.showAll();
    listenForGestures(this.canvas, {
      drag: (dx, dy) => this.slide(dx, dy),
      slide: (dx, dy) => this.slide(dx, dy),
      zoom: (factor, x, y) => this.zoom(factor, x, y),
      tap: (x, y) => {
        if (this.crowns.length) onChoose(this.treeAt(x, y));
      },
    });
  }

  slide(dx, dy) {
    this.x -= dx / this.scale;
    this.y += dy / this.scale;
    this.drawSoon();
  }

  // Zooms about a pixel.
  zoom(factor, x, y) {
    const dx = x - this.canvas.clientWidth / 2;
    const dy = y - this.canvas.clientHeight / 2;
    this.slide(-dx, -dy);
    this.scale = clamp(this.scale * factor, 1e-4, 500);
    this.slide(dx, dy);
  }

  // Returns the box round the trees and the plots' boundaries.
  bounds() {
    const start = this.crowns.length ? Infinity : 0;
    const box = { west: start, east: -start, south: start, north: -start };
    const include = (x, y) => {
      box.west = Math.min(box.west, x);
      box.east = Math.max(box.east, x);
      box.south = Math.min(box.south, y);
      box.north = Math.max(box.north, y);
    };
    for (const crown of this.crowns) {
      include(crown.x, crown.y);
      if (this.crowns.length > MOST_CROWNS) continue;
      for (const [dx, dy] of crown.outline) include(crown.x + dx, crown.y + dy);
    }
    for (const { x, y } of this.rings.flat()) include(x, y);
    return box;
  }

  showAll() {
    const { west, east, south, north } = this.bounds();
    const { clientWidth, clientHeight } = this.canvas;
    this.x = (west + east) / 2;
    this.y = (south + north) / 2;
    this.scale = 0.93 * Math.min(clientWidth / (east - west + 1), clientHeight / (north - south + 1));
  }

  // Returns the pixel of a position. A loop passes in the canvas's size, which is slow to ask for.
  place({ x, y }, width = this.canvas.clientWidth, height = this.canvas.clientHeight) {
    return [width / 2 + (x - this.x) * this.scale, height / 2 - (y - this.y) * this.scale];
  }

  // Returns the tree whose stem is drawn at a pixel. Failing that, it is the nearest of those whose crowns cover the
  // pixel, or else the nearest of all.
  treeAt(pixelX, pixelY) {
    const x = this.x + (pixelX - this.canvas.clientWidth / 2) / this.scale;
    const y = this.y - (pixelY - this.canvas.clientHeight / 2) / this.scale;
    const nearest = nearestCrown(this.crowns, x, y);
    const isOffStem = nearest.distanceTo(x, y) * this.scale > this.stemRadius(nearest);
    const covering = this.crowns.filter((crown) => crown.covers(x, y));
    return isOffStem && covering.length ? nearestCrown(covering, x, y).tree : nearest.tree;
  }

  // Returns the pixels of a stem's dot: its true radius, or more where that would be too small to see.
  stemRadius({ tree }) {
    const dbh = tree.dbh_m ?? tree.dbh_estimated_m ?? 0.1;
    const trueRadius = (dbh / 2) * this.scale;
    const symbolRadius = Math.min(this.scale / 5, 2 + 8 * dbh);
    return Math.max(trueRadius, symbolRadius, 0.8);
  }

  choose(tree) {
    this.chosen = this.crowns.find((crown) => crown.tree === tree);
    const [x, y] = this.place(this.chosen);
    const isOutOfView = x < 0 || y < 0 || x > this.canvas.clientWidth || y > this.canvas.clientHeight;
    if (isOutOfView) {
      this.x = this.chosen.x;
      this.y = this.chosen.y;
    }
    this.drawSoon();
  }

  // On the map of a large survey, a tree that was sought by its id would be a speck.
  zoomToChosen() {
    if (this.scale >= SPECK_SCALE) return;
    this.x = this.chosen.x;
    this.y = this.chosen.y;
    this.scale = 1.2 * NAMING_SCALE;
    this.drawSoon();
  }

  drawSoon() {
    cancelAnimationFrame(this.pendingDraw);
    this.pendingDraw = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { pen, width, height } = clearCanvas("map");
    const withPixel = (crown) => {
      const [x, y] = this.place(crown, width, height);
      return { crown, x, y };
    };
    const margin = VIEW_MARGIN * this.scale;
    const isInView = ({ x, y }) => x > -margin && y > -margin && x < width + margin && y < height + margin;
    const inView = this.crowns.map(withPixel).filter(isInView);
    const isCrowded = inView.length > MOST_CROWNS;

    if (isCrowded) this.drawSquares(pen, inView);
    else this.drawCrowns(pen, inView);
    pen.lineWidth = 2;
    if (this.chosen) {
      this.fillCrown(pen, withPixel(this.chosen), "55");
      pen.strokeStyle = CHOSEN;
      pen.stroke();
    }
    pen.font = "10px system-ui, sans-serif";
    for (const placed of inView) {
      if (!isCrowded || placed.crown === this.chosen) this.drawStem(pen, placed);
    }
    pen.font = FONT;
    this.drawBoundaries(pen, width, height);
    drawScaleBar(pen, { canvasHeight: height, pixelsPerMetre: this.scale, mostPixels: 130 });
    drawLabel(pen, "N ↑", width - 6, 12, "right");
  }

  // Taller trees are darker. The crowns are sorted by height, so the colour seldom changes.
  drawSquares(pen, inView) {
    const topHeight = inView[Math.floor(0.99 * inView.length)].crown.height || 1;
    let lastShade = null;
    for (const { crown, x, y } of inView) {
      const shade = Math.round(Math.min(crown.height / topHeight, 1) * SHADES);
      if (shade !== lastShade) pen.fillStyle = `hsl(140, 35%, ${88 - 5 * shade}%)`;
      lastShade = shade;
      fillSquare(pen, x, y, Math.max(0.8 * crown.tree.crown_diameter_m * this.scale, 1.2));
    }
    pen.fillStyle = WARN;
    for (const { crown, x, y } of inView) {
      if (crown.tree.doubtful) fillSquare(pen, x, y, Math.max(this.scale, 1));
    }
    drawLabel(pen, "Darker is taller. Zoom in for crowns and stems.", 8, 12, "left");
  }

  drawCrowns(pen, inView) {
    for (const placed of inView) {
      const { tree } = placed.crown;
      this.fillCrown(pen, placed, tree.counted ? "26" : "08");
      pen.strokeStyle = tree.colour + "90";
      if (inView.length < MOST_OUTLINED) pen.stroke();
    }
  }

  // `opacity` is two hexadecimal digits. The outline stays the pen's path, for the caller to stroke.
  fillCrown(pen, { crown, x, y }, opacity) {
    pen.beginPath();
    for (const [dx, dy] of crown.outline) pen.lineTo(x + dx * this.scale, y - dy * this.scale);
    pen.closePath();
    pen.fillStyle = crown.tree.colour + opacity;
    pen.fill();
  }

  drawStem(pen, { crown, x, y }) {
    const { tree } = crown;
    const radius = this.stemRadius(crown);
    pen.fillStyle = tree.doubtful ? WARN : INK;
    pen.globalAlpha = tree.counted ? 1 : 0.3;
    traceCircle(pen, x, y, radius);
    pen.fill();
    pen.globalAlpha = 1;
    const isChosen = crown === this.chosen;
    if (isChosen) {
      traceCircle(pen, x, y, radius + 4);
      pen.stroke();
    }
    if (isChosen || this.scale > NAMING_SCALE) pen.fillText(tree.tree_id, x + radius + (isChosen ? 6 : 2), y - 5);
  }

  drawBoundaries(pen, width, height) {
    pen.strokeStyle = INK;
    pen.setLineDash([7, 4]);
    for (const ring of this.rings) {
      pen.beginPath();
      for (const corner of ring) pen.lineTo(...this.place(corner, width, height));
      pen.stroke();
    }
    pen.setLineDash([]);
  }
}
