// The page: the stand's figures and the chosen tree. Text only ever enters through textContent.
const data = JSON.parse(byId("data").textContent), { columns, pictures, figures, notes } = data;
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
const valuesOf = (key) => columns[key].filter((value, row) => value !== null && columns.counted[row]);
const MEASURES = [
  ["dbh_m", "DBH", "cm", 1, 100], ["dbh_height_m", "Measured at", "m", 1], ["dbh_quality", "DBH quality", "", 2],
  ["height_m", "Height", "m", 1], ["lean_deg", "Lean", "°", 0], ["crown_base_m", "Crown base", "m", 1],
  ["crown_diameter_m", "Crown diameter", "m", 1], ["crown_area_m2", "Crown area", "m²", 1],
  ["crown_volume_m3", "Crown volume", "m³", 0], ["stem_volume_m3", "Stem volume", "m³", 2], ["points", "Points", "", 0],
  ["contested", "Contested", "%", 0, 100], ["confidence", "Confidence", "%", 0, 100],
];
const COLUMNS = [
  { key: "tree_id", title: "Tree", text: (tree) => tree.tree_id },
  ...[["known_id", "Your id"], ["field_id", "Field id"], ["species", "Species"]]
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

function showNotes() {
  byId("notes").hidden = notes.length === 0;
  for (const note of notes) add(byId("notes").lastChild, "li", note);
}

function showFigures() {
  const [area, counted] = figures.area, all = number(trees.length, 0);
  const figure = (key, name, ...format) => [number(figures[key][0], ...format), name, `from ${number(figures[key][1], 0)} trees`];
  for (const [value, ...names] of [
    [number(counted, 0), counted < trees.length ? `of ${all} trees count` : "trees", `on ${number(area / 1e4, area < 1e4 ? 3 : 1)} ha`],
    [number(figures.stems[0], 0), "stems per hectare"],
    figure("basal_area", "m²/ha basal area", 1),
    figure("quadratic_mean_dbh", "cm quadratic mean DBH", 1, 100),
    figure("mean_height", "m mean height", 1),
    figure("top_height", "m top height", 1),
    figure("stem_volume", "m³/ha stem volume", 0),
    figure("canopy_cover", "% canopy cover", 0),
    [number(trees.filter((tree) => tree.doubtful).length, 0), "worth a check"],
  ]) {
    const box = add(byId("figures"), "div");
    add(box, "b", value);
    for (const name of names) add(box, "span", name);
  }
}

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
  drawHistogram("diameters", valuesOf("dbh_m").map((dbh) => dbh * 100), "cm");
  drawHistogram("heights", valuesOf("height_m"), "m");
  map.drawSoon();
  editor.scene?.drawSoon();
  showTree();
}

byId("turn").onclick = () => { view.axis = 1 - view.axis; showTree(); };
byId("next-doubt").onclick = () => stepThroughDoubts(1);
byId("previous-doubt").onclick = () => stepThroughDoubts(-1);
byId("whole").onclick = () => { map.showAll(); map.draw(); };
addEventListener("resize", drawAll);
showNotes();
showFigures();
drawAll();
const merit = (tree) => (tree.dbh_m ?? 0) * tree.dbh_quality / (1 + 4 * tree.doubtful + 2 * tree.cut_by_edge);
if (trees.length) choose(editor.pictured.reduce((a, b) => (merit(b) > merit(a) ? b : a)), false);
