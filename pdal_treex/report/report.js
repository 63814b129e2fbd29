// The page's chosen tree and its table. Text only ever enters through textContent.
const data = JSON.parse(byId("data").textContent), { columns, pictures } = data;
// A tree is a view of its row, so that a hundred thousand cost little to make.
class Tree {
  constructor(row) { this.row = row; }
  get yours() { return this.known_id || this.field_id; }
  get picture() { return pictures[this.row]; }
  // What it is drawn with, also if it has no ground and so no height.
  get base() { return this.z ?? this.picture?.foot[2] ?? 0; }
  get tall() { return this.height_m ?? this.picture?.top ?? 0; }
}
for (const [name, values] of Object.entries(columns)) Object.defineProperty(Tree.prototype, name, { get() { return values[this.row]; } });
const trees = columns.tree_id.map((_, row) => new Tree(row));
const number = (value, digits, factor = 1) =>
  value === null || !isFinite(value) ? "–" : (value * factor).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const MEASURES = [
  ["dbh_m", "DBH", "cm", 1, 100], ["dbh_estimated_m", "Estimated DBH", "cm", 0, 100],
  ["dbh_height_m", "Measured at", "m", 1], ["dbh_quality", "DBH quality", "", 2],
  ["height_m", "Height", "m", 1], ["lean_deg", "Lean", "°", 0], ["crown_base_m", "Crown base", "m", 1],
  ["crown_diameter_m", "Crown diameter", "m", 1], ["crown_area_m2", "Crown area", "m²", 1],
  ["crown_volume_m3", "Crown volume", "m³", 0], ["stem_volume_m3", "Stem volume", "m³", 2],
  ["stem_volume_estimated_m3", "Estimated volume", "m³", 2], ["biomass_kg", "Biomass", "kg", 0], ["points", "Points", "", 0],
  ["contested", "Contested", "%", 0, 100], ["confidence", "Confidence", "%", 0, 100],
];
const COLUMNS = [
  { key: "tree_id", title: "Tree", text: (tree) => tree.tree_id },
  ...[["plot", "Plot"], ["known_id", "Your id"], ["field_id", "Field id"], ["species", "Species"]]
    .filter(([key]) => columns[key]).map(([key, title]) => ({ key, title, text: (tree) => tree[key] })),
  ...MEASURES.map(([key, title, units, ...format]) =>
    ({ key, title: units ? `${title} (${units})` : title, text: (tree) => number(tree[key], ...format) })),
  { key: "found_by", title: "Found by", text: (tree) => tree.found_by },
  ...(columns.counted.includes(0) ? [{ key: "counted", title: "Counted", text: (tree) => (tree.counted ? "yes" : "no") }] : []),
  { key: "doubtful", title: "Remarks", text: (tree) => tree.remarks },
];
const view = { chosen: null, axis: 0, checked: null };
const map = new TreeMap(trees, data.units[0], data.boundary, choose), editor = new Editor(trees, data, choose);
const table = new TreeTable(trees, COLUMNS, chooseAndShow);
Object.assign(window, { trees, map, editor, table, byId, nameOf }); // Firefox's driver sees no constants.

function showTree() {
  const tree = view.chosen;
  if (!tree) return;
  byId("tree-title").textContent = `Tree ${tree.tree_id}${tree.yours ? ` (${tree.yours})` : ""}`;
  byId("tree-doubts").textContent = tree.remarks;
  byId("side-caption").textContent = tree.picture
    ? `From the ${view.axis ? "east" : "south"}, with fitted sections`
    : `A sketch from its measures. This page has room for the points of the ${number(Object.keys(pictures).length, 0)} most contested trees.`;
  const list = byId("measures");
  list.replaceChildren();
  for (const [key, title, units, ...format] of MEASURES) {
    add(list, "dt", title);
    add(list, "dd", tree[key] === null ? "–" : `${number(tree[key], ...format)}${units.length > 1 || /[m%]/.test(units) ? " " : ""}${units}`);
  }
  for (const axis of "xy") {
    add(list, "dt", axis.toUpperCase());
    add(list, "dd", tree[axis].toFixed(2));
  }
  drawSide(tree, view.axis);
  drawSection(tree);
}

function choose(tree, turning = true) {
  view.chosen = tree;
  map.choose(tree);
  editor.choose(tree);
  table.choose(tree, turning);
  showTree();
}

function chooseAndShow(tree) {
  choose(tree);
  byId(editor.scene ? "editor" : "tree").scrollIntoView({ block: "nearest" });
}

function stepThroughDoubts(step) {
  const ranked = [...editor.pictured].sort((a, b) => b.contested - a.contested);
  view.checked = (view.checked ?? (step > 0 ? -1 : 0)) + step;
  if (ranked.length) choose(ranked.at(view.checked % ranked.length));
}

function drawAll() {
  map.drawSoon();
  editor.scene?.drawSoon();
  showTree();
}

byId("turn").onclick = () => { view.axis = 1 - view.axis; showTree(); };
byId("next-doubt").onclick = () => stepThroughDoubts(1);
byId("previous-doubt").onclick = () => stepThroughDoubts(-1);
byId("whole").onclick = () => { map.showAll(); map.draw(); };
addEventListener("resize", drawAll);
drawAll();
const merit = (tree) => (tree.dbh_m ?? 0) * tree.dbh_quality / (1 + 4 * tree.doubtful + 2 * tree.cut_by_edge);
if (trees.length) choose(editor.pictured.reduce((a, b) => (merit(b) > merit(a) ? b : a)), false);
