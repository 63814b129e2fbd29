// The page: the stand's figures, the chosen tree and the table. Text only ever enters through textContent.
const { trees, area, unit, notes } = JSON.parse(byId("data").textContent);
const PAGE = 50;
const number = (value, digits, factor = 1) =>
  value === null || !isFinite(value) ? "–" : (value * factor).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const valuesOf = (key, among = trees) => among.map((tree) => tree[key]).filter((value) => value !== null);
const sum = (values) => values.reduce((a, b) => a + b, 0);
const MEASURES = [
  ["dbh_m", "DBH", "cm", 1, 100], ["dbh_height_m", "Measured at", "m", 1], ["dbh_quality", "DBH quality", "", 2],
  ["height_m", "Height", "m", 1], ["lean_deg", "Lean", "°", 0], ["crown_base_m", "Crown base", "m", 1],
  ["crown_diameter_m", "Crown diameter", "m", 1], ["crown_area_m2", "Crown area", "m²", 1],
  ["crown_volume_m3", "Crown volume", "m³", 0], ["stem_volume_m3", "Stem volume", "m³", 2], ["points", "Points", "", 0],
];
const COLUMNS = [
  { key: "tree_id", title: "Tree", text: (tree) => tree.tree_id },
  ...(trees.some((tree) => "known_id" in tree) ? [{ key: "known_id", title: "Your id", text: (tree) => tree.known_id }] : []),
  ...MEASURES.map(([key, title, units, ...format]) =>
    ({ key, title: units ? `${title} (${units})` : title, text: (tree) => number(tree[key], ...format) })),
  { key: "found_by", title: "Found by", text: (tree) => tree.found_by },
  { key: "doubt", title: "Doubts", text: (tree) => tree.doubts.join(", ") },
];
const view = { chosen: null, axis: 0, key: "doubt", direction: -1, page: 0 };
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
  byId("tree-doubts").textContent = tree.doubts.join(", ");
  byId("side-caption").textContent = `From the ${view.axis ? "east" : "south"}, with fitted sections`;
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
  const wanted = byId("find").value.trim().toLowerCase(), { key, direction } = view;
  const compare = (a, b) => (typeof a === "string" || typeof b === "string" ? `${a}`.localeCompare(b, "en", { numeric: true }) : a - b);
  return trees
    .filter((tree) => `${tree.tree_id}`.startsWith(wanted) || tree.known_id?.toLowerCase().includes(wanted))
    .sort((a, b) => (a[key] === null) - (b[key] === null) || direction * compare(a[key], b[key]) || a.tree_id - b.tree_id);
}

function showTable() {
  const rows = sortedTrees(), first = view.page * PAGE, body = byId("table").tBodies[0];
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
  map.draw();
  showTree();
}

const headings = add(byId("table").tHead, "tr");
for (const column of COLUMNS) {
  column.heading = add(headings, "th", column.title);
  activates(column.heading, () => changeTable({ key: column.key, direction: view.key === column.key ? -view.direction : 1, page: 0 }));
}
byId("find").oninput = () => changeTable({ page: 0 });
byId("previous").onclick = () => changeTable({ page: view.page - 1 });
byId("next").onclick = () => changeTable({ page: view.page + 1 });
byId("turn").onclick = () => { view.axis = 1 - view.axis; showTree(); };
byId("whole").onclick = () => { map.showAll(); map.draw(); };
addEventListener("resize", drawAll);
showNotes();
showFigures();
showTable();
drawAll();
const merit = (tree) => (tree.dbh_m ?? 0) * tree.dbh_quality / (1 + 4 * tree.doubt);
if (trees.length) choose(trees.reduce((a, b) => (merit(b) > merit(a) ? b : a)));
