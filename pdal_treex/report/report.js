// The page: the stand's figures, the chosen tree and the table. Text only ever enters through textContent.
const { columns, pictures, area, unit, notes } = JSON.parse(byId("data").textContent);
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
const valuesOf = (key) => columns[key].filter((value) => value !== null);
const sum = (values) => values.reduce((a, b) => a + b, 0);
const MEASURES = [
  ["dbh_m", "DBH", "cm", 1, 100], ["dbh_height_m", "Measured at", "m", 1], ["dbh_quality", "DBH quality", "", 2],
  ["height_m", "Height", "m", 1], ["lean_deg", "Lean", "°", 0], ["crown_base_m", "Crown base", "m", 1],
  ["crown_diameter_m", "Crown diameter", "m", 1], ["crown_area_m2", "Crown area", "m²", 1],
  ["crown_volume_m3", "Crown volume", "m³", 0], ["stem_volume_m3", "Stem volume", "m³", 2], ["points", "Points", "", 0],
];
const COLUMNS = [
  { key: "tree_id", title: "Tree", text: (tree) => tree.tree_id },
  ...(columns.known_id ? [{ key: "known_id", title: "Your id", text: (tree) => tree.known_id }] : []),
  ...MEASURES.map(([key, title, units, ...format]) =>
    ({ key, title: units ? `${title} (${units})` : title, text: (tree) => number(tree[key], ...format) })),
  { key: "found_by", title: "Found by", text: (tree) => tree.found_by },
  { key: "doubt", title: "Doubts", text: (tree) => tree.doubts },
];
const view = { chosen: null, axis: 0, key: "doubt", direction: -1, page: 0, rows: [] };
const map = new TreeMap(trees, unit, choose);

function add(parent, tag, text = "") {
  return Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text });
}

function showNotes() {
  byId("notes").hidden = notes.length === 0;
  for (const note of notes) add(byId("notes").lastChild, "li", note);
}

function showFigures() {
  const perHectare = 1e4 / area, diameters = valuesOf("dbh_m"), squares = sum(diameters.map((dbh) => dbh * dbh));
  const volumes = valuesOf("stem_volume_m3"), heights = valuesOf("height_m");
  for (const [value, name] of [
    [number(trees.length, 0), `trees on ${number(area / 1e4, area < 1e4 ? 3 : 1)} ha`],
    [number(trees.length * perHectare, 0), "stems per hectare"],
    [number(squares * Math.PI / 4 * perHectare, 1), `m²/ha basal area (${number(diameters.length, 0)} trees)`],
    [number(Math.sqrt(squares / diameters.length), 1, 100), "cm quadratic mean DBH"],
    [number(sum(heights) / heights.length, 1), "m mean height"],
    [number(sum(volumes) * perHectare, 0), `m³/ha stem volume (${number(volumes.length, 0)} trees)`],
    [number(trees.filter(isDoubtful).length, 0), "worth a check"],
  ]) {
    const box = add(byId("figures"), "div");
    add(box, "b", value);
    add(box, "span", name);
  }
}

function showTree() {
  const tree = view.chosen;
  if (!tree) return;
  byId("tree-title").textContent = `Tree ${tree.tree_id}${tree.known_id ? ` (${tree.known_id})` : ""}`;
  byId("tree-doubts").textContent = tree.doubts;
  byId("side-caption").textContent = tree.picture
    ? `From the ${view.axis ? "east" : "south"}, with fitted sections`
    : `A sketch from its measures. This page has room for the points of the ${number(Object.keys(pictures).length, 0)} most doubtful trees.`;
  const list = byId("measures");
  list.replaceChildren();
  for (const [key, title, units, ...format] of MEASURES) {
    add(list, "dt", title);
    add(list, "dd", tree[key] === null ? "–" : `${number(tree[key], ...format)}${units.length > 1 || units === "m" ? " " : ""}${units}`);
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
    row.lastChild.className = isDoubtful(tree) ? "doubtful" : "";
    row.className = tree === view.chosen ? "chosen" : "";
    activates(row, () => {
      choose(tree);
      byId("tree").scrollIntoView({ block: "nearest" });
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
  showTree();
  showTable();
}

function drawAll() {
  drawHistogram("diameters", valuesOf("dbh_m").map((dbh) => dbh * 100), "cm");
  drawHistogram("heights", valuesOf("height_m"), "m");
  map.drawSoon();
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
byId("whole").onclick = () => { map.showAll(); map.draw(); };
addEventListener("resize", drawAll);
showNotes();
showFigures();
changeTable({});
drawAll();
const merit = (tree) => (tree.dbh_m ?? 0) * tree.dbh_quality / (1 + 4 * tree.doubt);
if (trees.length) choose(trees.filter((tree) => tree.picture).reduce((a, b) => (merit(b) > merit(a) ? b : a)));
