// The page's points, and the tree that each has under the marks. The rules are those of corrections/editor.py, but a
// limb is known only once the command has run, so here its clicked point moves alone.
// The giver is the tree that has the clicked point, and the taker is the tree that gets it. No tree is null.
const HIT = 0.5; // Metres. A place names the nearest point within this.
const FARTHEST_TARGET = 5; // Metres between a target and the tree that it names.
const FARTHEST_NEIGHBOUR = 30; // Metres within which a tree can stand in for a place.
const FOOT_RADIUS = 2; // Metres in plan within which a mark without a scope may name a tree by its foot.
const FOOT_HEIGHT = 2.5; // Metres above or below that foot.
const BREAST_HEIGHT = 1.3; // Metres.

class Labels {
  constructor(trees, treelessBlocks, units) {
    this.trees = trees;
    this.units = units;
    const treeSets = trees.filter((tree) => tree.picture).map((tree) => new PointSet(tree, tree.picture, units));
    const treelessSets = treelessBlocks.map((block) => new PointSet(null, block, units));
    this.sets = [...treeSets, ...treelessSets];
    this.joins = new Map(); // The tree that each whole tree is now part of, or null.
    this.newTrees = [];
  }

  // Starts again from the cloud's labels and applies the marks. Returns the outcome of each, as `apply` does.
  replay(marks) {
    for (const set of this.sets) set.forgetEdits();
    this.joins = new Map();
    this.newTrees = [];
    const lastBySubject = new Map(marks.map((mark) => [mark.subject, mark]));
    return marks.map((mark) => {
      if (lastBySubject.get(mark.subject) === mark) return this.apply(mark);
      return { ...this.partiesTo(mark), whyLeftOut: "A later mark overrules it." };
    });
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

  // Returns the nearest point within HIT of a place, or null.
  hit(place) {
    let nearest = null;
    let leastDistance = Infinity;
    for (const set of this.sets) {
      set.forEachWithin(place, HIT, (point, distance) => {
        if (distance >= leastDistance) return;
        nearest = { set, point, owner: set.ownerOf(point) };
        leastDistance = distance;
      });
    }
    return nearest;
  }

  // Returns the tree that stands nearest to a place and within `reach` metres, or undefined.
  treeStandingNear([x, y], reach) {
    const distanceOf = (tree) => this.distance(tree, { x, y });
    const candidates = [...this.trees, ...this.newTrees].filter((tree) => distanceOf(tree) <= reach);
    return candidates.sort((a, b) => distanceOf(a) - distanceOf(b))[0];
  }

  // Returns a point that names a tree: near its axis and low down, where no limb will take it. Null if it has none.
  anchorOf(tree) {
    let anchor = null;
    let leastCost = Infinity;
    for (const set of this.sets) {
      if (set.tree !== tree && !set.isEdited) continue;
      const points = set.parts.filter((part) => part.owner === tree).flatMap((part) => part.points);
      for (const point of points) {
        const [x, y, z] = set.placeOf(point);
        const height = (z - tree.groundZ) * this.units[2];
        const cost = this.distance(tree, { x, y }) + 0.1 * Math.abs(height - BREAST_HEIGHT);
        if (cost < leastCost) {
          anchor = [x, y, z];
          leastCost = cost;
        }
      }
    }
    return anchor;
  }

  // Says whether a mark can be meant for this plot.
  isOnPlot({ place, scope }) {
    if (this.hit(place)) return true;
    const [x, y, z] = place;
    const standing = scope ? null : this.treeStandingNear(place, FOOT_RADIUS);
    if (standing && Math.abs(z - standing.groundZ) * this.units[2] < FOOT_HEIGHT) return true;
    // Not every tree has its points on the page.
    return this.trees.some((tree) => !tree.picture && this.distance(tree, { x, y }) < tree.crown_diameter_m);
  }

  treeAtTarget(target) {
    return target.length === 2 ? this.treeStandingNear(target, FARTHEST_TARGET) : this.hit(target)?.owner;
  }

  // Returns the point that a mark names, its giver and its taker.
  partiesTo({ place, action, target }) {
    const hit = this.hit(place);
    const giver = hit ? this.root(hit.owner) : null;
    const taker = action === "join" ? this.treeAtTarget(target) : null;
    return { hit, giver, taker: taker ?? null };
  }

  // Returns the mark's outcome: what `partiesTo` gives, and `whyLeftOut` if it can't be applied.
  apply(mark) {
    const parties = this.partiesTo(mark);
    const { hit, giver, taker } = parties;
    const leftOut = (whyLeftOut) => ({ ...parties, whyLeftOut });
    if (mark.action === "join" && !this.root(taker)) return leftOut("The tree that it joins isn't there.");
    if (!hit) return this.isOnPlot(mark) ? parties : leftOut("No point lies there.");
    if (mark.scope === "tree") {
      const whyLeftOut = this.moveTree(hit.owner, taker, mark.action);
      return { ...parties, giver: hit.owner, whyLeftOut };
    }
    if (mark.action !== "new" && giver === this.root(taker)) return leftOut("It changes nothing.");

    const newOwner = mark.action === "new" ? this.addNewTree(mark.place, giver) : this.root(taker);
    if (mark.scope === "ball") this.moveBall(mark, hit, giver, newOwner);
    hit.set.give(hit.point, newOwner);
    return { ...parties, taker: newOwner };
  }

  // A ball on what has no tree leaves the ground, unless it is on the ground.
  moveBall({ place, radius }, hit, giver, taker) {
    const sparesGround = !giver && !hit.set.isGround(hit.point);
    for (const set of this.sets) {
      set.forEachWithin(place, radius, (point) => {
        if (sparesGround && set.isGround(point)) return;
        if (this.root(set.ownerOf(point)) === giver) set.give(point, taker);
      });
    }
  }

  // Joins a whole tree to the taker. The action "new" undoes an earlier join instead. Returns why it can't, or null.
  moveTree(tree, taker, action) {
    if (!tree) return "Its point has no tree.";
    if (action === "new") {
      const wasJoined = this.joins.delete(tree);
      return wasJoined ? null : "That is a tree of its own already.";
    }
    const isJoinedAlready = this.joins.has(tree) && this.root(tree) === this.root(taker);
    if (tree === taker || isJoinedAlready) return "It changes nothing.";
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
  addNewTree(place, giver) {
    const [x, y, z] = place;
    const neighbour = giver ?? this.treeStandingNear(place, FARTHEST_NEIGHBOUR);
    const groundZ = neighbour?.groundZ ?? z;
    const tree = {
      tree_id: `new ${this.newTrees.length + 1}`,
      isNew: true,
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
