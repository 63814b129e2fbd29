// Colours in the 3D view. Only the chosen tree is red, and neighbours differ.
const PALE_CHOSEN = "#ff9a85"; // For its leaves, and for all of it once it is marked as no tree.
const NO_TREE = "#c4c4c0";
const WOOD = "#7a4520";
const LEAF = "#86c86a";
const PALETTE = [
  "#1f6fd0", "#2ca02c", "#e6b400", "#8e44c9", "#00c0d0", "#7a5230", "#f59ad8", "#a6d832", "#0b2f7a", "#0d7a68",
  "#9cc0ff", "#777700", "#4b1160", "#86e8b8", "#dcb890", "#c21ea6", "#c9a7f5", "#f5ec6a", "#3c4c54", "#174d12",
];

// Turns "#rrggbb" into three numbers from 0 to 1.
function rgb(colour) {
  return [1, 3, 5].map((start) => parseInt(colour.slice(start, start + 2), 16) / 255);
}

class Colours {
  // `distance` gives the metres between two trees.
  constructor(distance) {
    this.distance = distance;
    this.indexById = new Map(); // Each tree's place in the palette.
  }

  // A tree takes the colour whose nearest other user is farthest off. It keeps that from view to view, unless another
  // of these trees has it too and they are few enough for a change to help.
  assign(trees) {
    const areFew = trees.length <= 2 * PALETTE.length;
    const usersByColour = PALETTE.map(() => []);
    const uncoloured = [];
    for (const tree of trees) {
      const users = usersByColour[this.indexById.get(tree.tree_id)];
      const needsColour = !users || (users.length > 0 && areFew);
      if (needsColour) uncoloured.push(tree);
      else users.push(tree);
    }
    for (const tree of uncoloured) {
      const clearances = usersByColour.map((users) => this.distanceToNearest(tree, users));
      const index = clearances.indexOf(Math.max(...clearances));
      this.indexById.set(tree.tree_id, index);
      usersByColour[index].push(tree);
    }
  }

  distanceToNearest(tree, others) {
    return others.reduce((least, other) => Math.min(least, this.distance(tree, other)), Infinity);
  }

  of(tree) {
    return tree ? PALETTE[this.indexById.get(tree.tree_id) ?? 0] : NO_TREE;
  }
}
