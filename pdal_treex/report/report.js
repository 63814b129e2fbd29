// The page: the stand's figures, the chosen tree and the table. Text only ever enters through textContent.
const data = JSON.parse(byId("data").textContent), { columns, pictures, figures, notes } = data;
// A tree is a view of its row, so that a hundred thousand cost little to make.
class Tree {
  constructor(row) { this.row = row; }
  get picture() { return pictures[this.row]; }
}
for (const [name, values] of Object.entries(columns)) Object.defineProperty(Tree.prototype, name, { get() { return values[this.row]; } });
const trees = columns.tree_id.map((_, row) => new Tree(row));
const PAGE = 50;
const number = (value, digits, factor = 1) =>
  value === null || !isFinite(value) ? "–" : (value * factor).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const valuesOf = (key) => columns[key].filter((value, row) => value !== null && columns.counted[row]);
const MEASURES = [
  ["dbh_m", "DBH", "cm", 1, 100], ["dbh_height_m", "Measured at", "m", 1], ["dbh_quality", "DBH quality", "", 2],
  ["height_m", "Height", "m", 1], ["lean_deg", "Lean", "°", 0], ["crown_base_m", "Crown base", "m", 1],
  ["crown_diameter_m", "Crown diameter", "m", 1], ["crown_area_m2", "Crown area", "m²", 1],
  ["crown_volume_m3", "Crown volume", "m³", 0], ["stem_volume_m3", "Stem volume", "m³", 2], ["points", "Points", "", 0],
  ["contested", "Contested", "%", 0, 100],
];
const COLUMNS = [
  { key: "tree_id", title: "Tree", text: (tree) => tree.tree_id },
  ...(columns.known_id ? [{ key: "known_id", title: "Your id", text: (tree) => tree.known_id }] : []),
  ...MEASURES.map(([key, title, units, ...format]) =>
    ({ key, title: units ? `${title} (${units})` : title, text: (tree) => number(tree[key], ...format) })),
  { key: "found_by", title: "Found by", text: (tree) => tree.found_by },
  ...(columns.counted.includes(0) ? [{ key: "counted", title: "Counted", text: (tree) => (tree.counted ? "yes" : "no") }] : []),
  { key: "doubtful", title: "Remarks", text: (tree) => tree.remarks },
];
const view = { chosen: null, axis: 0, key: "contested", direction: -1, page: 0, rows: [] };
const map = new TreeMap(trees, data.units[0], data.boundary, choose), editor = new Editor(trees, data, choose);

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
  byId("tree-title").textContent = `Tree ${tree.tree_id}${tree.known_id ? ` (${tree.known_id})` : ""}`;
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

function sortedTrees() {
  const wanted = byId("find").value.trim().toLowerCase(), values = columns[view.key];
  const words = new Intl.Collator("en", { numeric: true }).compare;
  const compare = (a, b) => (a === b ? 0 : typeof a === "string" || typeof b === "string" ? words(a, b) : a - b);
  const order = (a, b) => (a === null) - (b === null) || view.direction * compare(a, b);
  return trees
    .filter((tree) => `${tree.tree_id}`.startsWith(wanted) || tree.known_id?.toLowerCase().includes(wanted))
    .sort((a, b) => order(values[a.row], values[b.row]));
}

function showTable() {
  const { rows } = view, first = view.page * PAGE, body = byId("table").tBodies[0];
  body.replaceChildren();
  for (const tree of rows.slice(first, first + PAGE)) {
    const row = add(body, "tr");
    for (const column of COLUMNS) add(row, "td", column.text(tree));
    row.lastChild.className = tree.doubtful ? "doubtful" : "";
    row.className = tree === view.chosen ? "chosen" : "";
    activates(row, () => {
      choose(tree);
      byId(editor.scene ? "editor" : "tree").scrollIntoView({ block: "nearest" });
    });
  }
  COLUMNS.forEach(({ key, heading }) =>
    heading.setAttribute("aria-sort", key !== view.key ? "none" : view.direction > 0 ? "ascending" : "descending"));
  byId("range").textContent = `${Math.min(first + 1, rows.length)} to ${Math.min(first + PAGE, rows.length)} of ${number(rows.length, 0)}`;
  byId("previous").disabled = view.page === 0;
  byId("next").disabled = first + PAGE >= rows.length;
}

function activates(element, action) {
  element.tabIndex = 0;
  element.onclick = action;
  element.onkeydown = (event) => event.key === "Enter" && action();
}

function changeTable(changes) {
  Object.assign(view, changes);
  view.rows = sortedTrees();
  turnTo(0);
}

function turnTo(page) {
  view.page = page;
  showTable();
}

function choose(tree) {
  view.chosen = tree;
  map.choose(tree);
  editor.choose(tree);
  showTree();
  showTable();
}

function drawAll() {
  drawHistogram("diameters", valuesOf("dbh_m").map((dbh) => dbh * 100), "cm");
  drawHistogram("heights", valuesOf("height_m"), "m");
  map.drawSoon();
  editor.scene?.drawSoon();
  showTree();
}

const headings = add(byId("table").tHead, "tr");
for (const column of COLUMNS) {
  column.heading = add(headings, "th", column.title);
  activates(column.heading, () => changeTable({ key: column.key, direction: view.key === column.key ? -view.direction : 1 }));
}
byId("find").oninput = () => changeTable({});
byId("previous").onclick = () => turnTo(view.page - 1);
byId("next").onclick = () => turnTo(view.page + 1);
byId("turn").onclick = () => { view.axis = 1 - view.axis; showTree(); };
byId("next-doubt").onclick = () => {
  const ranked = [...editor.pictured].sort((a, b) => b.contested - a.contested);
  if (ranked.length) choose(ranked[(view.checked = (view.checked ?? -1) + 1) % ranked.length]);
};
byId("whole").onclick = () => { map.showAll(); map.draw(); };
addEventListener("resize", drawAll);
showNotes();
showFigures();
changeTable({});
drawAll();
const merit = (tree) => (tree.dbh_m ?? 0) * tree.dbh_quality / (1 + 4 * tree.doubtful + 2 * tree.cut_by_edge);
if (trees.length) choose(editor.pictured.reduce((a, b) => (merit(b) > merit(a) ? b : a)));
