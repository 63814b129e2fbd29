// A stroke of the brush: a chain of balls. It stays on the tree that it begins on, and near its last ball.
// The balls show at once, but become a step only when the stroke ends.
class Stroke {
  // `start` is the point that `Scene.pick` found at `pixel`.
  constructor(stage, { action, taker, radius, start, pixel }) {
    this.stage = stage;
    this.action = action;
    this.taker = taker;
    this.radius = radius;
    this.tree = start.tree;
    this.lastPixel = pixel;
    this.marks = [];
    this.paint(start.place);
  }

  paint(place) {
    const { labels } = this.stage;
    const { action, radius, taker } = this;
    const mark = labels.markFor({ place, action, scope: "ball", radius, giver: this.tree, taker });
    this.marks.push(mark);
    const outcome = labels.apply(mark);
    if (action === "new") {
      // The first ball makes the tree, and the others join it.
      this.action = "join";
      this.taker = outcome.taker;
    }
    this.stage.update();
  }

  isNearLastBall(place) {
    const lastPlace = this.marks.at(-1).place;
    const offsets = place.map((value, axis) => (value - lastPlace[axis]) * this.stage.labels.units[axis]);
    return Math.hypot(...offsets) < 3 * this.radius + 0.5;
  }

  // Paints another ball once the pointer has moved by half a radius.
  moveTo(x, y) {
    const { scene } = this.stage;
    const pixelsMoved = Math.hypot(x - this.lastPixel.x, y - this.lastPixel.y);
    if (pixelsMoved <= (this.radius * scene.scale) / 2) return;
    const picked = scene.pick(x, y, {
      acceptsTree: (tree) => tree === this.tree,
      acceptsPlace: (place) => this.isNearLastBall(place),
    });
    if (!picked) return;
    this.lastPixel = { x, y };
    this.paint(picked.place);
  }
}
