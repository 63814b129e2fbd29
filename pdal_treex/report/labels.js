// The page's points, and the tree that each has under the marks. The rules are those of corrections/editor.py, but a
// limb is known only once the command has run, so here its clicked point moves alone.
const HIT = 0.5, FARTHEST_TARGET = 5; // Metres.

// A tree's points, or a block of those without a tree. They are whole steps from a foot in the file's coordinates.
class PointSet {
  constructor(tree, picture, units) {
    Object.assign(this, picture, { tree, units, owners: null, split: null });
  }

  get words() {
    return (this.decoded ??= wordsOf(this.cloud));
  }

  get count() {
    return this.words.length / 3;
  }

  ownerOf(point) {
    return this.owners ? this.owners[point] : this.tree;
  }

  give(point, tree) {
    (this.owners ??= Array(this.count).fill(this.tree))[point] = tree;
    this.split = null;
  }

  placeOf(point) {
    return this.foot.map((value, axis) => value + this.words[3 * point + axis] / this.perMetre / this.units[axis]);
  }

  // Calls `visit` with each point in a ball, and its distance.
  within(place, radius, visit) {
    const [x, y, z] = place.map((value, axis) => (value - this.foot[axis]) * this.units[axis] * this.perMetre);
    const reach = radius * this.perMetre;
    if (Math.hypot(x, y) > reach + this.reach * this.perMetre) return;
    for (let i = 0, { words } = this; i < words.length; i += 3) {
      const squared = (words[i] - x) ** 2 + (words[i + 1] - y) ** 2 + (words[i + 2] - z) ** 2;
      if (squared <= reach * reach) visit(i / 3, Math.sqrt(squared) / this.perMetre);
    }
  }

  // The points by their owner, and by whether they are wood.
  get parts() {
    if (this.split) return this.split;
    const lists = new Map();
    for (let point = 0; point < this.count; point++) {
      const owner = this.ownerOf(point);
      if (!lists.has(owner)) lists.set(owner, [[], []]);
      lists.get(owner)[+(point < this.wood)].push(point);
    }
    return (this.split = [...lists].flatMap(([owner, kinds]) =>
      kinds.flatMap((points, isWood) => (points.length ? [this.part(points, { owner, isWood })] : []))));
  }

  part(points, facts) {
    const words = new Int16Array(3 * points.length);
    points.forEach((point, i) => words.set(this.words.subarray(3 * point, 3 * point + 3), 3 * i));
    return { ...facts, set: this, points, words };
  }
}

class Labels {
  constructor(trees, treeless, units) {
    const pictured = trees.filter((tree) => tree.picture).map((tree) => new PointSet(tree, tree.picture, units));
    Object.assign(this, { trees, units, sets: [...pictured, ...treeless.map((block) => new PointSet(null, block, units))] });
    this.replay([]);
  }

  // Returns what became of each mark.
  replay(marks) {
    for (const set of this.sets) if (set.owners) Object.assign(set, { owners: null, split: null });
    Object.assign(this, { joins: new Map(), newTrees: [] });
    const last = new Map(marks.map((mark) => [mark.key, mark]));
    return marks.map((mark) =>
      (last.get(mark.key) === mark ? this.apply(mark) : { ...this.named(mark), why: "A later mark overrules it." }));
  }

  root(tree) {
    while (this.joins.has(tree)) tree = this.joins.get(tree);
    return tree;
  }

  apart(a, b) {
    return Math.hypot(a.x - b.x, a.y - b.y) * this.units[0];
  }

  hit(place) {
    let best = null, least = Infinity;
    for (const set of this.sets)
      set.within(place, HIT, (point, miss) => {
        if (miss < least) [least, best] = [miss, { set, point, owner: set.ownerOf(point) }];
      });
    return best;
  }

  standingAt([x, y], reach = FARTHEST_TARGET) {
    const near = [...this.trees, ...this.newTrees].filter((tree) => this.apart(tree, { x, y }) <= reach);
    return near.sort((a, b) => this.apart(a, { x, y }) - this.apart(b, { x, y }))[0];
  }

  // A point that names a tree: near its axis and low down, where no limb will take it.
  anchorOf(tree) {
    let best = null, least = Infinity;
    for (const set of this.sets.filter((own) => own.owners || own.tree === tree))
      for (const point of set.parts.flatMap((part) => (part.owner === tree ? part.points : []))) {
        const [x, y, z] = set.placeOf(point), cost = this.apart(tree, { x, y }) + 0.1 * Math.abs((z - tree.base) * this.units[2] - 1.3);
        if (cost < least) [least, best] = [cost, [x, y, z]];
      }
    return best;
  }

  // Whether a mark can be this plot's. Not every tree has its points on the page.
  holds({ place: [x, y, z], scope }) {
    const isUnder = (tree) => !tree.picture && this.apart(tree, { x, y }) < tree.crown_diameter_m;
    const foot = scope ? null : this.standingAt([x, y], 2), isAtFoot = foot && Math.abs(z - foot.base) * this.units[2] < 2.5;
    return Boolean(this.hit([x, y, z]) || isAtFoot || this.trees.some(isUnder));
  }

  named({ place, action, target }) {
    const hit = this.hit(place), aimed = () => (target.length === 2 ? this.standingAt(target) : this.hit(target)?.owner);
    return { hit, giver: hit && this.root(hit.owner), taker: action === "join" ? aimed() : null };
  }

  apply(mark) {
    const named = this.named(mark), { hit, giver, taker } = named, leftOut = (why) => ({ ...named, why });
    if (mark.action === "join" && !this.root(taker ?? null)) return leftOut("The tree that it joins isn't there.");
    if (!hit) return this.holds(mark) ? named : leftOut("No point lies there.");
    if (mark.scope === "tree") return { ...named, giver: hit.owner, why: this.moveTree(hit.owner, taker, mark.action) };
    if (mark.action !== "new" && giver === this.root(taker)) return leftOut("It changes nothing.");
    const tree = mark.action === "new" ? this.plant(mark.place, giver) : this.root(taker);
    const sparesGround = !giver && !(hit.point < hit.set.ground);
    for (const set of mark.scope === "ball" ? this.sets : [])
      set.within(mark.place, mark.radius, (point) => {
        if (this.root(set.ownerOf(point)) === giver && !(sparesGround && point < set.ground)) set.give(point, tree);
      });
    hit.set.give(hit.point, tree);
    return { ...named, taker: tree };
  }

  // Returns why it can't, or nothing.
  moveTree(tree, taker, action) {
    if (!tree) return "Its point has no tree.";
    if (action === "new") return this.joins.delete(tree) ? undefined : "That is a tree of its own already.";
    if (tree === taker || (this.joins.has(tree) && this.root(tree) === this.root(taker))) return "It changes nothing.";
    for (let own = taker; own; own = this.joins.get(own)) if (own === tree) this.joins.delete(taker);
    this.joins.set(tree, taker);
  }

  plant([x, y, z], giver) {
    const ground = (giver ?? this.standingAt([x, y], 30))?.base ?? z, tall = (z - ground) * this.units[2] + 2;
    const number = this.newTrees.length + 1;
    this.newTrees.push({ tree_id: `new ${number}`, isNew: true, x, y, base: ground, tall, crown_diameter_m: giver?.crown_diameter_m ?? 4 });
    return this.newTrees.at(-1);
  }
}
