// The page's points, and the tree that each has under the marks. The rules are those of corrections/rounds.py:
// - A point names the tree that has it in the cloud, whatever the marks do to it, and a new tree has a name.
// - A limb is known only once the command has run, so it moves its clicked point alone. No later mark depends on it.
// The giver is the tree that has the clicked point, and the taker is the tree that gets it. No tree is null, and a tree
// that can't be found is undefined.
const HIT = 0.5; // Metres. A place names the nearest point within this.
const SAME_POINT = 0.002; // Metres. The page's points are rounded by less.
const FARTHEST_TARGET = 5; // Metres between a target and the tree that it names.
const FARTHEST_NEIGHBOUR = 30; // Metres within which a tree can stand in for a place.
const BREAST_HEIGHT = 1.3; // Metres.

// Why a mark has no effect.
const NO_CHANGE = "It changes nothing.";
const NO_POINT = "No point lies there.";
const NO_GIVER = "The tree that it is on isn't there.";
const NO_TAKER = "The tree that it joins isn't there.";
const ON_NO_TREE = "Its point has no tree.";
const NAME_IN_USE = "Another new tree has the same name.";

class Labels {
  // `round` goes into each mark that is made here.
  constructor(trees, treelessBlocks, units, round) {
    this.trees = trees;
    this.units = units;
    this.round = round;
    const treeSets = trees.filter((tree) => tree.picture).map((tree) => new PointSet(tree, tree.picture, units));
    const treelessSets = treelessBlocks.map((block) => new PointSet(null, block, units));
    this.sets = [...treeSets, ...treelessSets];
    this.joins = new Map(); // The tree that each whole tree is now part of, or null.
    this.newTrees = [];
    this.anchors = new Map(); // By tree.
  }

  // Starts again from the cloud's labels.
  reset() {
    for (const set of this.sets) set.forgetEdits();
    this.joins = new Map();
    this.newTrees = [];
  }

  // Returns the tree that a tree is part of after all joins.
  root(tree) {
    while (this.joins.has(tree)) tree = this.joins.get(tree);
    return tree;
  }

  // Returns the metres in plan between two things that have an x and a y.
  distance(a, b) {
    return Math.hypot(a.x - b.x, a.y - b.y) * this.units[0];
  }

  // Returns the nearest point within HIT of a place, or null. `acceptsTree` says whose points count.
  hit(place, acceptsTree = () => true) {
    let nearest = null;
    for (const set of this.sets) {
      set.forEachWithin(place, HIT, (point, distance) => {
        if (nearest && distance >= nearest.distance) return;
        const owner = set.ownerOf(point);
        if (acceptsTree(this.root(owner))) nearest = { set, point, owner, distance };
      });
    }
    return nearest;
  }

  // Returns the tree that stands nearest to a place and within `reach` metres, or undefined.
  treeStandingNear([x, y], reach, trees = [...this.trees, ...this.newTrees]) {
    const distanceOf = (tree) => this.distance(tree, { x, y });
    const candidates = trees.filter((tree) => distanceOf(tree) <= reach);
    return candidates.sort((a, b) => distanceOf(a) - distanceOf(b))[0];
  }

  // Returns the place that stands for a tree in a row. A point near its axis and low down is the likeliest to be that
  // tree's again if the scan is split anew. Without points on the page, it is only the tree's x and y.
  anchorOf(tree) {
    if (tree.isNew) return tree.place;
    if (!this.anchors.has(tree)) this.anchors.set(tree, this.pointNearAxis(tree) ?? [tree.x, tree.y]);
    return this.anchors.get(tree);
  }

  pointNearAxis(tree) {
    const set = this.sets.find((candidate) => candidate.tree === tree);
    let best = null;
    let leastCost = Infinity;
    for (let point = 0; point < (set?.count ?? 0); point++) {
      const [x, y, z] = set.placeOf(point);
      const height = (z - tree.groundZ) * this.units[2];
      const cost = this.distance(tree, { x, y }) + 0.1 * Math.abs(height - BREAST_HEIGHT);
      if (cost < leastCost) {
        best = [x, y, z];
        leastCost = cost;
      }
    }
    return best;
  }

  // Returns how a row names a tree. `treeNamed` is the inverse.
  referenceTo(tree) {
    if (!tree) return { point: [], name: NO_TREE_NAME };
    return tree.isNew ? { point: [], name: tree.name } : { point: this.anchorOf(tree), name: "" };
  }

  treeNamed({ point, name }) {
    if (name === NO_TREE_NAME) return null;
    if (name) return this.newTrees.find((tree) => tree.name === name);
    if (point.length === 2) return this.treeStandingNear(point, FARTHEST_TARGET, this.trees);
    return this.hit(point)?.set.tree;
  }

  // Returns the mark that does this to these trees. `newName` is for the tree that the action "new" makes.
  markFor({ place, action, scope, radius, giver, taker, newName = nameFrom("n", String(Math.random())) }) {
    let target = UNNAMED;
    if (action === "join") target = this.referenceTo(taker);
    if (action === "new" && scope !== "tree") target = { point: [], name: newName };

    // Where it can, the place names the giver. The mark then suits whichever tree is there if the scan is split anew.
    const hit = this.hit(place);
    const isOnAPoint = hit !== null && hit.distance < SAME_POINT;
    const placeNamesGiver = isOnAPoint && this.giverFor(scope, hit.set.tree) === giver;
    const source = placeNamesGiver ? UNNAMED : this.referenceTo(giver);
    return new Mark({ place, action, scope, radius, round: this.round, source, target });
  }

  // A whole tree is taken as it is named. A limb or a ball is taken from the tree that this is now part of.
  giverFor(scope, namedTree) {
    return scope === "tree" ? namedTree : this.root(namedTree);
  }

  // Returns the giver and the taker of a mark of version 2.
  partiesTo({ place, action, scope, source, target }) {
    const namedGiver = this.treeNamed(namesATree(source) ? source : { point: place, name: "" });
    const taker = action === "join" ? this.treeNamed(target) : null;
    return { giver: this.giverFor(scope, namedGiver), taker };
  }

  // Applies a mark of this round. Returns its `giver` and its `taker`, and `whyLeftOut` if it can't be applied.
  apply(mark) {
    const { action, scope, target } = mark;
    const { giver, taker } = this.partiesTo(mark);
    const leftOut = (whyLeftOut) => ({ giver, taker, whyLeftOut });
    if (action === "join" && !this.root(taker)) return leftOut(NO_TAKER);
    if (giver === undefined) return leftOut(NO_GIVER);
    if (scope === "tree") return { giver, taker, whyLeftOut: this.moveTree(giver, taker, action) };
    if (action !== "new" && giver === this.root(taker)) return leftOut(NO_CHANGE);
    if (action === "new" && target.name && this.treeNamed(target) !== undefined) return leftOut(NAME_IN_USE);

    const points = scope === "ball" ? this.pointsInBall(mark, giver) : this.clickedPoints(mark, giver);
    if (!points.length) return leftOut(NO_CHANGE);
    const newOwner = action === "new" ? this.addNewTree(mark, giver) : this.root(taker);
    for (const { set, point } of points) set.give(point, newOwner);
    return { giver, taker: newOwner };
  }

  // Returns the giver's point that a limb's mark is on, if there is one.
  clickedPoints({ place }, giver) {
    const hit = this.hit(place, (tree) => tree === giver);
    return hit ? [hit] : [];
  }

  // A ball on what has no tree leaves the ground, unless it is on the ground.
  pointsInBall({ place, radius }, giver) {
    const hit = this.hit(place);
    if (!hit) return [];
    const sparesGround = !giver && !hit.set.isGround(hit.point);
    const points = [];
    for (const set of this.sets) {
      set.forEachWithin(place, radius, (point) => {
        if (sparesGround && set.isGround(point)) return;
        if (this.root(set.ownerOf(point)) === giver) points.push({ set, point });
      });
    }
    return points;
  }

  // Joins a whole tree to the taker. The action "new" undoes an earlier join instead. Returns why it can't, or null.
  moveTree(tree, taker, action) {
    if (!tree) return ON_NO_TREE;
    if (action === "new") {
      const wasJoined = this.joins.delete(tree);
      return wasJoined ? null : NO_CHANGE;
    }
    const isJoinedAlready = this.joins.has(tree) && this.root(tree) === this.root(taker);
    if (tree === taker || isJoinedAlready) return NO_CHANGE;
    if (this.isPartOf(taker, tree)) this.joins.delete(taker); // An earlier mark joined them the other way round.
    this.joins.set(tree, taker);
    return null;
  }

  isPartOf(part, whole) {
    for (let tree = part; tree; tree = this.joins.get(tree)) {
      if (tree === whole) return true;
    }
    return false;
  }

  // Makes up enough of a tree to show it. Its true measures are known only once the command has run.
  addNewTree({ place, target }, giver) {
    const [x, y, z] = place;
    const neighbour = giver ?? this.treeStandingNear(place, FARTHEST_NEIGHBOUR);
    const groundZ = neighbour?.groundZ ?? z;
    const number = this.newTrees.length + 1;
    const tree = {
      tree_id: `new ${number}`,
      number,
      isNew: true,
      name: target.name,
      place,
      x,
      y,
      groundZ,
      drawnHeight: (z - groundZ) * this.units[2] + 2,
      crown_diameter_m: giver?.crown_diameter_m ?? 4,
    };
    this.newTrees.push(tree);
    return tree;
  }
}
