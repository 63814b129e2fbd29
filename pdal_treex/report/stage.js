// What the 3D view shows: which trees, in which colours, and how large their points are.
// A piece is a `part` of a PointSet together with the `tree` that it has under the marks.
const NEIGHBOUR_GAP = 1.5; // Metres. Crowns with a smaller gap between them are neighbours.
const MOST_SWITCHES = 60; // With more trees in view, only the hidden ones get a switch.
const BACKGROUND_WEIGHT = 0.55; // The size of the points that matter less, beside the chosen tree's.
const FRAMING_SAMPLE = 3000; // So many of a set's points are enough to frame it.

const crownRadius = (tree) => tree.crown_diameter_m / 2;
const idOf = (tree) => tree?.tree_id ?? null;

class Stage {
  constructor(scene, labels) {
    this.scene = scene;
    this.labels = labels;
    this.chosen = null;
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

  colourOf(tree) {
    return tree && tree === this.chosen ? CHOSEN : this.colours.of(tree);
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
    return this.labels.distance(tree, this.chosen) < crownRadius(tree) + crownRadius(this.chosen) + NEIGHBOUR_GAP;
  }

  // Brings the scene and the switches up to date. With `reframes`, the camera moves too.
  update({ reframes = false } = {}) {
    const { chosen, extent } = this;
    const pieces = this.piecesInView(extent);
    const treesInView = new Set(pieces.map(({ tree }) => tree));
    const others = [...treesInView].filter((tree) => tree && tree !== chosen);
    this.colours.assign(others);

    const areTooMany = extent === "plot" || others.length > MOST_SWITCHES;
    this.showSwitches(areTooMany ? others.filter((tree) => this.isHidden(tree)) : others);

    const colouring = byId("colouring").value;
    let shown = pieces.filter(({ tree }) => tree === chosen || !this.isHidden(tree));
    if (colouring === "bare") shown = shown.filter(({ part }) => part.isWood);
    this.scene.show(shown.map((piece) => this.cloudOf(piece, extent, colouring)));

    if (!reframes) return;
    const framed = extent === "plot" ? [...others] : [];
    if (chosen) framed.push(chosen);
    this.frame(framed);
  }

  piecesInView(extent) {
    const { chosen, labels } = this;
    const pieces = [];
    for (const set of labels.sets) {
      const isNear = extent === "plot" || !set.tree || this.isNeighbour(set.tree);
      // A far set is unpacked only if some of it may be the chosen tree's.
      if (!isNear && !set.isEdited && labels.root(set.tree) !== chosen) continue;
      const showsAll = isNear && extent !== "alone";
      for (const part of set.parts) {
        const tree = labels.root(part.owner);
        if (showsAll || tree === chosen) pieces.push({ part, tree });
      }
    }
    return pieces;
  }

  // Returns a piece as `Scene.show` takes it.
  cloudOf({ part, tree }, extent, colouring) {
    const isFromBlock = !part.set.tree;
    let colour = this.colourOf(tree);
    if (colouring === "wood" && tree) colour = part.isWood ? WOOD : LEAF;
    const standsOut = tree && (tree === this.chosen || extent === "plot");
    return {
      part: extent === "near" && isFromBlock && !tree ? this.croppedToChosen(part) : part,
      tree,
      colour: rgb(colour),
      spacing: isFromBlock ? this.medianSpacing : part.set.spacing,
      weight: standsOut ? 1 : BACKGROUND_WEIGHT,
    };
  }

  // Returns those of a part's points that lie round the chosen tree. The part remembers them.
  croppedToChosen(part) {
    const { chosen } = this;
    if (part.croppedTo !== chosen) {
      const { set, steps } = part;
      const [x, y] = set.stepsTo([chosen.x, chosen.y]);
      const reach = (crownRadius(chosen) + 2 * NEIGHBOUR_GAP) * set.stepsPerMetre;
      const points = part.points.filter((_, i) => Math.hypot(steps[3 * i] - x, steps[3 * i + 1] - y) < reach);
      part.cropped = set.makePart(points, part);
      part.croppedTo = chosen;
    }
    return part.cropped;
  }

  // Lists a button that hides each of these trees, and one for what has no tree.
  showSwitches(trees) {
    const list = byId("neighbours");
    const focusedText = list.contains(document.activeElement) ? document.activeElement.textContent : null;
    list.replaceChildren();
    trees.sort((a, b) => a.row - b.row);
    for (const tree of [...trees, null]) {
      const button = addElement(list, "button", idOf(tree) ?? "no tree");
      button.style.setProperty("--colour", this.colourOf(tree));
      button.setAttribute("aria-pressed", !this.isHidden(tree));
      button.onclick = () => this.toggleHidden(tree);
      if (button.textContent === focusedText) button.focus();
    }
  }

  // Points the camera at some trees. If there are none, it takes in all points.
  frame(trees) {
    const places = trees.length ? trees.flatMap((tree) => this.cornersOf(tree)) : this.samplePlaces();
    if (!places.length) return;
    let low = places[0];
    let high = places[0];
    for (const place of places) {
      low = low.map((value, axis) => Math.min(value, place[axis]));
      high = high.map((value, axis) => Math.max(value, place[axis]));
    }
    this.scene.frame(low, high);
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
