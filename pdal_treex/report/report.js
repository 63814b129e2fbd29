// Starts the page, and keeps its views on one chosen tree. Text only ever enters through textContent.
const data = JSON.parse(byId("data").textContent);

// A tree is a view of its row, so that a hundred thousand cost little to make. Each column is a property of it.
class Tree {
  constructor(row) {
    this.row = row;
  }

  // The id that the user's own stem map or field sheet gives it.
  get usersId() {
    return this.known_id || this.field_id;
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

// `factor` leads from the table's unit to the one that is shown.
const MEASURES = [
  { key: "dbh_m", title: "DBH", unit: "cm", digits: 1, factor: 100 },
  { key: "dbh_estimated_m", title: "Estimated DBH", unit: "cm", digits: 0, factor: 100 },
  { key: "dbh_height_m", title: "Measured at", unit: "m", digits: 1 },
  { key: "dbh_quality", title: "DBH quality", unit: "", digits: 2 },
  { key: "height_m", title: "Height", unit: "m", digits: 1 },
  { key: "height_estimated_m", title: "Estimated height", unit: "m", digits: 1 },
  { key: "lean_deg", title: "Lean", unit: "°", digits: 0 },
  { key: "crown_base_m", title: "Crown base", unit: "m", digits: 1 },
  { key: "crown_diameter_m", title: "Crown diameter", unit: "m", digits: 1 },
  { key: "crown_area_m2", title: "Crown area", unit: "m²", digits: 1 },
  { key: "crown_volume_m3", title: "Crown volume", unit: "m³", digits: 0 },
  { key: "stem_volume_m3", title: "Stem volume", unit: "m³", digits: 2 },
  { key: "stem_volume_estimated_m3", title: "Estimated volume", unit: "m³", digits: 2 },
  { key: "biomass_kg", title: "Biomass", unit: "kg", digits: 0 },
  { key: "points", title: "Points", unit: "", digits: 0 },
  { key: "contested", title: "Contested", unit: "%", digits: 0, factor: 100 },
  { key: "confidence", title: "Confidence", unit: "%", digits: 0, factor: 100 },
];
// The columns that are shown if the data has them, and their titles.
const TEXT_COLUMNS = { plot: "Plot", known_id: "Your id", field_id: "Field id", species: "Species" };

function formatNumber(value, { digits = 0, factor = 1 } = {}) {
  if (value === null || !isFinite(value)) return "–";
  return (value * factor).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

function formatWithUnit(value, measure) {
  if (value === null) return "–";
  const space = measure.unit === "" || measure.unit === "°" ? "" : " ";
  return formatNumber(value, measure) + space + measure.unit;
}

function tableColumns() {
  const asItIs = (key, title) => ({ key, title, text: (tree) => tree[key] });
  const columns = [asItIs("tree_id", "Tree")];
  for (const [key, title] of Object.entries(TEXT_COLUMNS)) {
    if (key in data.columns) columns.push(asItIs(key, title));
  }
  for (const measure of MEASURES) {
    const { key, title, unit } = measure;
    columns.push({ key, title: unit ? `${title} (${unit})` : title, text: (tree) => formatNumber(tree[key], measure) });
  }
  columns.push(asItIs("found_by", "Found by"));
  if (data.columns.counted.includes(0)) {
    columns.push({ key: "counted", title: "Counted", text: (tree) => (tree.counted ? "yes" : "no") });
  }
  columns.push({ key: "doubtful", title: "Remarks", text: (tree) => tree.remarks });
  return columns;
}

const trees = data.columns.tree_id.map((_, row) => new Tree(row));
const picturedTrees = trees.filter((tree) => tree.picture);
const map = new TreeMap(trees, data.units[0], data.boundary, choose);
const editor = new Editor(trees, data, choose);
const table = new TreeTable(trees, tableColumns(), chooseAndScroll);
Object.assign(window, { trees, map, editor, table, byId, nameOf }); // Firefox's driver sees no constants.

let chosenTree = null;
let sideAxis = 0; // The axis that runs across the side view: 0 for x, and 1 for y.
let contestedRank = null; // How far the user has stepped through the most contested trees.

function sideCaption(tree) {
  if (tree.picture) return `From the ${sideAxis ? "east" : "south"}, with fitted sections`;
  const count = formatNumber(picturedTrees.length);
  return `A sketch from its measures. This page has room for the points of the ${count} most contested trees.`;
}

function listMeasures(tree) {
  const list = byId("measures");
  const addLine = (title, text) => {
    addElement(list, "dt", title);
    addElement(list, "dd", text);
  };
  list.replaceChildren();
  for (const measure of MEASURES) addLine(measure.title, formatWithUnit(tree[measure.key], measure));
  addLine("X", tree.x.toFixed(2));
  addLine("Y", tree.y.toFixed(2));
}

function showChosenTree() {
  const tree = chosenTree;
  if (!tree) return;
  byId("tree-title").textContent = tree.usersId ? `Tree ${tree.tree_id} (${tree.usersId})` : `Tree ${tree.tree_id}`;
  byId("tree-doubts").textContent = tree.remarks;
  byId("side-caption").textContent = sideCaption(tree);
  listMeasures(tree);
  new SideView(tree, sideAxis).draw();
  drawSection(tree);
}

function choose(tree, { turnsPage = true } = {}) {
  chosenTree = tree;
  map.choose(tree);
  editor.choose(tree);
  table.choose(tree, { turnsPage });
  showChosenTree();
}

function chooseAndScroll(tree) {
  choose(tree);
  byId(editor.scene ? "editor" : "tree").scrollIntoView({ block: "nearest" });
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

// The page opens on a thick, well measured tree that is neither doubtful nor at the edge.
function treeToOpenWith() {
  const merit = (tree) => ((tree.dbh_m ?? 0) * tree.dbh_quality) / (1 + 4 * tree.doubtful + 2 * tree.cut_by_edge);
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

drawAll();
if (trees.length) choose(treeToOpenWith(), { turnsPage: false });
