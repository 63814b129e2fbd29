// The tree map. Positions are metres east and north, and the view is a centre and a scale.
const MOST_CROWNS = 6000; // With more in view, each tree is a square.
const outlineOf = (mark) => (mark.outline ??= unpack(mark.tree.outline, 2, 100));

class TreeMap {
  constructor(trees, unit, boundary, onChoose) {
    this.rings = boundary.map((ring) => ring.map(([x, y]) => ({ x: x * unit, y: y * unit })));
    this.canvas = byId("map");
    this.marks = trees.map((tree) => ({ tree, x: tree.x * unit, y: tree.y * unit, height: tree.height_m ?? 0, outline: null }));
    this.marks.sort((a, b) => a.height - b.height);
    this.showAll();
    let drag = null;
    this.canvas.onpointerdown = (event) => (drag = { x: event.clientX, y: event.clientY, moved: 0 });
    this.canvas.onpointerleave = () => (drag = null);
    this.canvas.onpointermove = (event) => {
      if (!drag) return;
      const dx = event.clientX - drag.x, dy = event.clientY - drag.y;
      drag = { x: event.clientX, y: event.clientY, moved: drag.moved + Math.hypot(dx, dy) };
      this.x -= dx / this.scale;
      this.y += dy / this.scale;
      this.drawSoon();
    };
    this.canvas.onpointerup = (event) => {
      if (drag && drag.moved < 5 && this.marks.length) onChoose(this.nearest(event.offsetX, event.offsetY));
      drag = null;
    };
    this.canvas.onwheel = (event) => {
      event.preventDefault();
      const before = this.scale;
      this.scale = Math.min(Math.max(before * (event.deltaY < 0 ? 1.25 : 0.8), 1e-4), 500);
      const shift = 1 / before - 1 / this.scale;
      this.x += (event.offsetX - this.canvas.clientWidth / 2) * shift;
      this.y -= (event.offsetY - this.canvas.clientHeight / 2) * shift;
      this.drawSoon();
    };
  }

  showAll() {
    const box = this.marks.length ? [Infinity, Infinity, -Infinity, -Infinity] : [0, 0, 0, 0];
    const include = (x, y) => {
      box[0] = Math.min(box[0], x); box[1] = Math.min(box[1], y); box[2] = Math.max(box[2], x); box[3] = Math.max(box[3], y);
    };
    for (const mark of this.marks) {
      include(mark.x, mark.y);
      if (this.marks.length <= MOST_CROWNS) for (const [dx, dy] of outlineOf(mark)) include(mark.x + dx, mark.y + dy);
    }
    for (const { x, y } of this.rings.flat()) include(x, y);
    this.x = (box[0] + box[2]) / 2;
    this.y = (box[1] + box[3]) / 2;
    this.scale = 0.93 * Math.min(this.canvas.clientWidth / (box[2] - box[0] + 1), this.canvas.clientHeight / (box[3] - box[1] + 1));
  }

  place({ x, y }, width = this.canvas.clientWidth, height = this.canvas.clientHeight) {
    return [width / 2 + (x - this.x) * this.scale, height / 2 - (y - this.y) * this.scale];
  }

  nearest(px, py) {
    const x = this.x + (px - this.canvas.clientWidth / 2) / this.scale, y = this.y - (py - this.canvas.clientHeight / 2) / this.scale;
    const distance = (mark) => Math.hypot(mark.x - x, mark.y - y);
    return this.marks.reduce((a, b) => (distance(b) < distance(a) ? b : a)).tree;
  }

  choose(tree) {
    this.chosen = this.marks.find((mark) => mark.tree === tree);
    const [x, y] = this.place(this.chosen);
    if (x < 0 || y < 0 || x > this.canvas.clientWidth || y > this.canvas.clientHeight) [this.x, this.y] = [this.chosen.x, this.chosen.y];
    this.drawSoon();
  }

  drawSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  // Darker with height. The marks are sorted by it, so the colour seldom changes.
  drawSquares(pen, seen) {
    const tall = seen[Math.floor(0.99 * seen.length)][0].height || 1;
    const square = (x, y, size) => pen.fillRect(x - size / 2, y - size / 2, size, size);
    let shade = null;
    for (const [mark, x, y] of seen) {
      const own = Math.round(Math.min(mark.height / tall, 1) * 12);
      if (own !== shade) pen.fillStyle = `hsl(140, 35%, ${88 - 5 * (shade = own)}%)`;
      square(x, y, Math.max(0.8 * mark.tree.crown_diameter_m * this.scale, 1.2));
    }
    pen.fillStyle = WARN;
    for (const [mark, x, y] of seen) if (mark.tree.doubtful) square(x, y, Math.max(this.scale, 1));
    label(pen, "Darker is taller. Zoom in for crowns and stems.", 8, 12, "left");
  }

  draw() {
    const { pen, width, height } = blank("map"), margin = 20 * this.scale;
    const placed = (mark) => [mark, ...this.place(mark, width, height)];
    const seen = this.marks.map(placed).filter(([, x, y]) => x > -margin && y > -margin && x < width + margin && y < height + margin);
    const crown = ([mark, x, y], fill, stroke) => {
      pen.beginPath();
      for (const [dx, dy] of outlineOf(mark)) pen.lineTo(x + dx * this.scale, y - dy * this.scale);
      pen.closePath();
      pen.fillStyle = mark.tree.colour + fill;
      pen.fill();
      pen.strokeStyle = stroke ?? mark.tree.colour + "90";
      if (stroke || seen.length < 1500) pen.stroke();
    };
    const crowded = seen.length > MOST_CROWNS;
    if (crowded) this.drawSquares(pen, seen);
    else for (const mark of seen) crown(mark, mark[0].tree.counted ? "26" : "08");
    pen.lineWidth = 2;
    if (this.chosen) crown(placed(this.chosen), "55", INK);
    for (const [mark, x, y] of crowded ? seen.filter(([own]) => own === this.chosen) : seen) {
      const dbh = mark.tree.dbh_m ?? 0.1, radius = Math.max(dbh / 2 * this.scale, Math.min(this.scale / 5, 2 + 8 * dbh), 0.8);
      pen.fillStyle = mark.tree.doubtful ? WARN : INK;
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.globalAlpha = mark.tree.counted ? 1 : 0.3;
      pen.fill();
      pen.globalAlpha = 1;
      if (mark === this.chosen) {
        pen.beginPath();
        pen.arc(x, y, radius + 4, 0, 2 * Math.PI);
        pen.stroke();
      }
      pen.font = "10px system-ui, sans-serif";
      if (this.scale > 10) pen.fillText(mark.tree.tree_id, x + radius + 2, y - 5);
    }
    pen.strokeStyle = INK;
    pen.setLineDash([7, 4]);
    for (const ring of this.rings) {
      pen.beginPath();
      for (const corner of ring) pen.lineTo(...this.place(corner, width, height));
      pen.stroke();
    }
    pen.setLineDash([]);
    pen.font = "12px system-ui, sans-serif";
    scaleBar(pen, height, this.scale, 130);
    label(pen, "N ↑", width - 6, 12, "right");
  }
}
