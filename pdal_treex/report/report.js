// Starts the page, and keeps its views on one chosen tree. Text only ever enters through textContent.
const data = JSON.parse(byId("data").textContent);

// A tree is a view of its row, so that a hundred thousand cost little to make. Each column is a property of it.
class Tree {
  constructor(row) {
    this.row = row;
  }

  // Its packed points, if the page has room for them.
  get picture() {
    return data.pictures[this.row];
  }

  // A tree that has no ground has no `z`, but must still be drawn somewhere.
  get groundZ() {
    return this.z ?? this.picture?.foot[2] ?? 0;
  }

  // A tree that has no ground has no `height_m` either. Nor has one whose top is hidden.
  get drawnHeight() {
    return this.height_m ?? this.picture?.top ?? 0;
  }
}

for (const [name, values] of Object.entries(data.columns)) {
  Object.defineProperty(Tree.prototype, name, {
    get() {
      return values[this.row];
    },
  });
}

const trees = data.columns.tree_id.map((_, row) => new Tree(row));
const picturedTrees = trees.filter((tree) => tree.picture);
const map = new TreeMap(trees, data.units[0], data.boundary, choose);
const editor = new Editor(trees, data, choose);
const table = new TreeTable(trees, tableColumns(trees, data.measures), chooseAndScroll);
const mapFinder = new Finder(byId("map-finder"), trees, data.unmatchedFieldIds, { onChoose: chooseSought });
const tableFinder = new Finder(byId("table-finder"), trees, data.unmatchedFieldIds, {
  onChoose: chooseSought,
  onNarrow: (listed) => table.listOnly(listed),
});
Object.assign(window, { trees, map, editor, table, byId, nameOf }); // Firefox's driver sees no constants.

let chosenTree = null;
let sideAxis = 0; // The axis that runs across the side view: 0 for x, and 1 for y.
let contestedRank = null; // How far the user has stepped through the most contested trees.

function sideCaption(tree) {
  const direction = `From the ${sideAxis ? "east" : "south"}`;
  if (tree.picture) return tree.picture.curve ? `${direction}, with fitted sections` : direction;
  const count = formatNumber(picturedTrees.length);
  return `A sketch from its measures. This page has room for the points of the ${count} most contested trees.`;
}

function listFacts(tree) {
  const list = byId("measures");
  list.replaceChildren();
  for (const [title, text] of factsOf(tree, data.measures)) {
    addElement(list, "dt", title);
    addElement(list, "dd", text);
  }
}

function showChosenTree() {
  const tree = chosenTree;
  if (!tree) return;
  byId("tree-title").textContent = titleOf(tree);
  byId("tree-doubts").textContent = tree.remarks;
  byId("side-caption").textContent = sideCaption(tree);
  listFacts(tree);
  new SideView(tree, sideAxis).draw();
  drawSection(tree);
}

function choose(tree, { turnsPage = true } = {}) {
  chosenTree = tree;
  map.choose(tree);
  editor.choose(tree);
  if (!table.listed.includes(tree)) tableFinder.clear();
  table.choose(tree, { turnsPage });
  mapFinder.follow(tree);
  tableFinder.follow(tree);
  showChosenTree();
}

// Chooses a tree that was asked for by its id.
function chooseSought(tree) {
  choose(tree);
  map.zoomToChosen();
}

function chooseAndScroll(tree) {
  choose(tree);
  byId(editor.scene ? "layers" : "tree").scrollIntoView({ block: "nearest" });
}

// Chooses the tree that an address such as report.html#tree-12 names, and goes to it. Any other address is ignored.
function followLink(address) {
  const id = address.match(/^#tree-(-?\d+)$/)?.[1];
  if (id === undefined) return;
  const tree = trees.find((candidate) => String(candidate.tree_id) === plainId(id));
  if (tree) chooseSought(tree);
  else mapFinder.say(`The link is to tree ${id}, and this report has no such tree.`);
  const card = byId(tree ? "tree" : "map-card");
  card.focus({ preventScroll: true });
  card.scrollIntoView();
}

// The first step forwards leads to the most contested tree, and the first step back to the least.
function stepThroughContested(step) {
  const ranked = [...picturedTrees].sort((a, b) => b.contested - a.contested);
  contestedRank ??= step > 0 ? -1 : 0;
  contestedRank += step;
  if (ranked.length) choose(ranked.at(contestedRank % ranked.length));
}

function drawAll() {
  map.drawSoon();
  editor.scene?.drawSoon();
  showChosenTree();
}

// The page opens on a thick, well measured tree that is neither doubtful nor at the edge. If no stem shows, it is the
// tree with the most points.
function treeToOpenWith() {
  const showsStems = picturedTrees.some((tree) => tree.dbh_m !== null);
  const size = (tree) => (showsStems ? tree.dbh_m * tree.dbh_quality : tree.points);
  const merit = (tree) => size(tree) / (1 + 4 * tree.doubtful + 2 * tree.cut_by_edge);
  return picturedTrees.reduce((best, tree) => (merit(tree) > merit(best) ? tree : best));
}

byId("turn").onclick = () => {
  sideAxis = 1 - sideAxis;
  showChosenTree();
};
byId("next-doubt").onclick = () => stepThroughContested(1);
byId("previous-doubt").onclick = () => stepThroughContested(-1);
byId("whole").onclick = () => {
  map.showAll();
  map.draw();
};
addEventListener("resize", drawAll);
addEventListener("hashchange", () => followLink(location.hash));
// A link to the address that the page has already changes nothing, so the browser doesn't report it.
addEventListener("click", ({ target }) => {
  const address = target.closest?.("a")?.getAttribute("href");
  if (address === location.hash) followLink(address);
});

drawAll();
if (trees.length) choose(treeToOpenWith(), { turnsPage: false });
followLink(location.hash);
