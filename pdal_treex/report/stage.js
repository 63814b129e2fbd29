// What the 3D view shows: which trees, in which colours, and how large their points are.
// A piece is a `part` of a PointSet together with the `tree` that it has under the marks, and whether it
// `isChosen`. The chosen pieces are red and shown, whatever else is asked for.
const NEIGHBOUR_GAP = 1.5; // Metres. Crowns with a smaller gap between them are neighbours.
const MOST_SWITCHES = 60; // With more trees in view, only the hidden ones get a switch.
const BACKGROUND_WEIGHT = 0.55; // The size of the points that matter less, beside the chosen tree's.
const FRAMING_SAMPLE = 3000; // So many of a set's points are enough to frame it.

const crownRadius = (tree) => tree.crown_diameter_m / 2;
const idOf = (tree) => tree?.tree_id ?? null;

// Returns the least and the greatest corner of the box round some places.
function boxRound(places) {
  const extreme = (pick) => places.reduce((corner, place) => corner.map((value, axis) => pick(value, place[axis])));
  return [extreme(Math.min), extreme(Math.max)];
}

// Returns two opposite corners of the box round a part's points. The part remembers them.
function cornersOfPart(part) {
  part.corners ??= boxRound(part.points.map((point) => part.set.placeOf(point)));
  return part.corners;
}

class Stage {
  constructor(scene, labels) {
    this.scene = scene;
    this.labels = labels;
    this.chosen = null;
    this.chosenParts = [];
    this.chosenBox = null; // Its least and greatest corner.
    this.switches = new ArrowGroup(byId("neighbours"), "button");
    this.hiddenIds = new Set(); // Null stands for what has no tree.
    this.colours = new Colours((a, b) => labels.distance(a, b));

    // The points without a tree are sized as the median tree's.
    const spacings = labels.sets.filter((set) => set.tree).map((set) => set.spacing);
    spacings.sort((a, b) => a - b);
    this.medianSpacing = spacings[Math.floor(spacings.length / 2)] ?? 0.15;

    byId("extent").onchange = () => this.update({ reframes: true });
    byId("colours").hidden = !labels.sets.some((set) => set.tellsWood);
    byId("colouring").onchange = () => this.update();
  }

  // How much is shown: "alone", "near" or "plot".
  get extent() {
    return this.chosen ? byId("extent").value : "plot";
  }

  // The tree that is drawn in red: the chosen one, or the one that the marks have joined it to.
  get redTree() {
    return this.labels.root(this.chosen) ?? this.chosen;
  }

  // Says whether the points of this owner are part of the red tree. They still are if that is marked as no tree.
  isChosen(owner) {
    return this.labels.isPartOf(owner, this.redTree);
  }

  colourOf({ part, tree, isChosen }, colouring) {
    const isLeaf = colouring === "wood" && !part.isWood;
    if (isChosen) return isLeaf || !tree ? PALE_CHOSEN : CHOSEN;
    if (colouring === "wood" && tree) return isLeaf ? LEAF : WOOD;
    return this.colours.of(tree);
  }

  isHidden(tree) {
    return this.hiddenIds.has(idOf(tree));
  }

  toggleHidden(tree) {
    if (this.isHidden(tree)) this.hiddenIds.delete(idOf(tree));
    else this.hiddenIds.add(idOf(tree));
    this.update();
  }

  isNeighbour(tree) {
    const { redTree } = this;
    return this.labels.distance(tree, redTree) < crownRadius(tree) + crownRadius(redTree) + NEIGHBOUR_GAP;
  }

  // Brings the scene and the switches up to date. With `reframes`, the camera moves too.
  update({ reframes = false } = {}) {
    const { redTree, extent } = this;
    const pieces = this.piecesInView(extent);
    const treesInView = new Set(pieces.map(({ tree }) => tree));
    const others = [...treesInView].filter((tree) => tree && tree !== redTree);
    this.colours.assign(others);
    this.chosenParts = pieces.filter((piece) => piece.isChosen).map((piece) => piece.part);
    this.chosenBox = redTree && boxRound([...this.cornersOf(redTree), ...this.chosenParts.flatMap(cornersOfPart)]);

    const areTooMany = extent === "plot" || others.length > MOST_SWITCHES;
    this.showSwitches(areTooMany ? others.filter((tree) => this.isHidden(tree)) : others);

    const colouring = byId("colouring").value;
    let shown = pieces.filter(({ tree, isChosen }) => isChosen || !this.isHidden(tree));
    if (colouring === "bare") {
      const chosenHasWood = this.chosenParts.some((part) => part.isWood);
      shown = shown.filter(({ part, isChosen }) => part.isWood || (isChosen && !chosenHasWood));
    }
    this.scene.show(shown.map((piece) => this.cloudOf(piece, extent, colouring)));

    if (reframes) this.frame(extent === "plot" ? others : []);
  }

  // Moves the camera only if some of the chosen tree is out of view, and goes no closer.
  bringChosenIntoView() {
    const { scene, chosenBox } = this;
    if (chosenBox && !scene.shows(...chosenBox)) scene.frame(...chosenBox, scene.scale);
  }

  piecesInView(extent) {
    const { labels } = this;
    const pieces = [];
    for (const set of labels.sets) {
      const isNear = extent === "plot" || !set.tree || this.isNeighbour(set.tree);
      // A far set is unpacked only if some of it may be the chosen tree's.
      if (!isNear && !set.isEdited && !this.isChosen(set.tree)) continue;
      const showsAll = isNear && extent !== "alone";
      for (const part of set.parts) {
        const isChosen = this.isChosen(part.owner);
        if (showsAll || isChosen) pieces.push({ part, tree: labels.root(part.owner), isChosen });
      }
    }
    return pieces;
  }

  // Returns a piece as `Scene.show` takes it.
  cloudOf(piece, extent, colouring) {
    const { part, tree, isChosen } = piece;
    const isFromBlock = !part.set.tree;
    const standsOut = isChosen || (tree && extent === "plot");
    return {
      part: extent === "near" && isFromBlock && !tree && !isChosen ? this.croppedToChosen(part) : part,
      tree,
      colour: rgb(this.colourOf(piece, colouring)),
      spacing: isFromBlock ? this.medianSpacing : part.set.spacing,
      weight: standsOut ? 1 : BACKGROUND_WEIGHT,
      showsThrough: isChosen && extent === "plot",
    };
  }

  // Returns those of a part's points that lie round the chosen tree. The part remembers them.
  croppedToChosen(part) {
    const { redTree } = this;
    if (part.croppedTo !== redTree) {
      const { set, steps } = part;
      const [x, y] = set.stepsTo([redTree.x, redTree.y]);
      const reach = (crownRadius(redTree) + 2 * NEIGHBOUR_GAP) * set.stepsPerMetre;
      const points = part.points.filter((_, i) => Math.hypot(steps[3 * i] - x, steps[3 * i + 1] - y) < reach);
      part.cropped = set.makePart(points, part);
      part.croppedTo = redTree;
    }
    return part.cropped;
  }

  // Lists a button that hides each of these trees, and one for what has no tree.
  showSwitches(trees) {
    trees.sort((a, b) => a.row - b.row);
    this.switches.refill((list) => {
      for (const tree of [...trees, null]) {
        const button = addElement(list, "button", idOf(tree) ?? "no tree");
        button.style.setProperty("--colour", this.colours.of(tree));
        button.setAttribute("aria-pressed", !this.isHidden(tree));
        button.onclick = () => this.toggleHidden(tree);
      }
    });
  }

  // Points the camera at the chosen tree and some others. If there are none at all, it takes in all points.
  frame(others) {
    const corners = [...(this.chosenBox ?? []), ...others.flatMap((tree) => this.cornersOf(tree))];
    const places = corners.length ? corners : this.samplePlaces();
    if (places.length) this.scene.frame(...boxRound(places));
  }

  // Returns the least and the greatest corner of a tree's box, in the file's coordinates.
  cornersOf(tree) {
    const { units } = this.labels;
    const radius = crownRadius(tree) / units[0];
    return [
      [tree.x - radius, tree.y - radius, tree.groundZ],
      [tree.x + radius, tree.y + radius, tree.groundZ + tree.drawnHeight / units[2]],
    ];
  }

  samplePlaces() {
    const places = [];
    for (const set of this.labels.sets) {
      const stride = Math.ceil(set.count / FRAMING_SAMPLE);
      for (let point = 0; point < set.count; point += stride) places.push(set.placeOf(point));
    }
    return places;
  }
}
