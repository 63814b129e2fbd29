// A tree's points, or a block of those without a tree. They are whole steps from a foot in the file's coordinates.
// A point is known by its index. Its owner is its tree after the limbs and balls, but before whole trees are joined.
class PointSet {
  // `packed` comes from packing.py. `tree` is null for a block.
  constructor(tree, packed, units) {
    this.tree = tree;
    this.units = units;
    this.foot = packed.foot;
    this.stepsPerMetre = packed.perMetre;
    this.reach = packed.reach; // Metres in plan from the foot to the farthest point.
    this.spacing = packed.spacing;
    this.tellsWood = "wood" in packed;
    this.woodCount = packed.wood ?? 0; // A tree's wood comes first.
    this.groundCount = packed.ground ?? 0; // A block's ground comes first.
    this.packedSteps = packed.cloud;
    this.decodedSteps = null;
    this.owners = null; // It is filled once a point is given away.
    this.cachedParts = null;
  }

  // The x, y and z of each point in turn.
  get steps() {
    this.decodedSteps ??= decodeSteps(this.packedSteps);
    return this.decodedSteps;
  }

  get count() {
    return this.steps.length / 3;
  }

  get isEdited() {
    return this.owners !== null;
  }

  isGround(point) {
    return point < this.groundCount;
  }

  ownerOf(point) {
    return this.isEdited ? this.owners[point] : this.tree;
  }

  give(point, tree) {
    this.owners ??= Array(this.count).fill(this.tree);
    this.owners[point] = tree;
    this.cachedParts = null;
  }

  forgetEdits() {
    if (!this.isEdited) return;
    this.owners = null;
    this.cachedParts = null;
  }

  // Returns a point in the file's coordinates.
  placeOf(point) {
    return this.foot.map((value, axis) => value + this.steps[3 * point + axis] / this.stepsPerMetre / this.units[axis]);
  }

  // Turns a place in the file's coordinates, with or without z, into steps from the foot.
  stepsTo(place) {
    return place.map((value, axis) => (value - this.foot[axis]) * this.units[axis] * this.stepsPerMetre);
  }

  // Calls `visit` with each point in a ball, and its metres from the centre.
  forEachWithin(place, radius, visit) {
    const [x, y, z] = this.stepsTo(place);
    const radiusInSteps = radius * this.stepsPerMetre;
    if (Math.hypot(x, y) > radiusInSteps + this.reach * this.stepsPerMetre) return;
    const { steps } = this;
    for (let i = 0; i < steps.length; i += 3) {
      const squared = (steps[i] - x) ** 2 + (steps[i + 1] - y) ** 2 + (steps[i + 2] - z) ** 2;
      if (squared <= radiusInSteps * radiusInSteps) visit(i / 3, Math.sqrt(squared) / this.stepsPerMetre);
    }
  }

  // The points, split by their owner and by whether they are wood. Each part is drawn in one colour.
  get parts() {
    this.cachedParts ??= this.splitIntoParts();
    return this.cachedParts;
  }

  splitIntoParts() {
    const pointsByOwner = new Map();
    for (let point = 0; point < this.count; point++) {
      const owner = this.ownerOf(point);
      if (!pointsByOwner.has(owner)) pointsByOwner.set(owner, { wood: [], rest: [] });
      const { wood, rest } = pointsByOwner.get(owner);
      if (point < this.woodCount) wood.push(point);
      else rest.push(point);
    }
    const parts = [];
    for (const [owner, { wood, rest }] of pointsByOwner) {
      if (rest.length) parts.push(this.makePart(rest, { owner, isWood: false }));
      if (wood.length) parts.push(this.makePart(wood, { owner, isWood: true }));
    }
    return parts;
  }

  makePart(points, { owner, isWood }) {
    const steps = new Int16Array(3 * points.length);
    points.forEach((point, i) => steps.set(this.steps.subarray(3 * point, 3 * point + 3), 3 * i));
    return { set: this, points, steps, owner, isWood };
  }
}
