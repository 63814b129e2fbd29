// A tree's measures in words: what the chosen tree's card lists, and the table's columns.
// A measure has a `title`, a `unit`, its `digits`, and the `factor` from the tree table's unit to the one shown.
const USERS_IDS = { known_id: "Your id", field_id: "Field id" };
const FOUND_BY = { stem: "its stem", crown: "its crown", user: "you" };

// In the table, a taped value or else an estimate stands in for a measure, as in `best` in stand/estimates.py.
const STAND_INS = {
  dbh_m: { taped: "field_dbh_m", estimated: "dbh_estimated_m" },
  height_m: { taped: "field_height_m", estimated: "height_estimated_m" },
  stem_volume_m3: { estimated: "stem_volume_estimated_m3" },
};

const isEmpty = (value) => (value ?? "") === "";

function formatNumber(value, { digits = 0, factor = 1, useGrouping = true } = {}) {
  if (value === null || !isFinite(value)) return "–";
  const rounded = Number((value * factor).toFixed(digits)) + 0; // Adding 0 turns -0 into 0.
  return rounded.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping });
}

function formatWithUnit(value, measure) {
  const space = measure.unit === "" || measure.unit === "°" ? "" : " ";
  return formatNumber(value, measure) + space + measure.unit;
}

// A column has a `key`, a `title`, and two functions of a tree: its `value` to sort by, and its `text`.
function textColumn(key, title, value = (tree) => tree[key]) {
  return { key, title, value, text: value, isText: true };
}

function measureColumn(key, measure) {
  const { taped, estimated } = STAND_INS[key] ?? {};
  const value = (tree) => tree[taped] ?? tree[estimated] ?? tree[key];
  const isEstimate = (tree) => isEmpty(tree[taped]) && !isEmpty(tree[estimated]);
  return {
    key,
    title: measure.unit ? `${measure.title} (${measure.unit})` : measure.title,
    value,
    text: (tree) => (isEstimate(tree) ? "≈" : "") + formatNumber(value(tree), measure),
  };
}

function speciesOf(tree) {
  if (tree.species) return tree.species;
  return tree.species_estimated ? `≈${tree.species_estimated}` : tree.leaf_type;
}

const GROUP_COLUMNS = [
  textColumn("stand", "Stand"),
  textColumn("plot", "Plot"),
  textColumn("species", "Species", speciesOf),
];

// Returns the table's two sets of columns, which together would be too wide for a screen. No column is all empty.
function tableColumns(trees, measures) {
  const measureColumns = (...keys) => keys.map((key) => measureColumn(key, measures[key]));
  const treeColumn = textColumn("tree_id", "Tree");
  const idColumns = Object.entries(USERS_IDS).map(([key, title]) => textColumn(key, title));
  const main = [
    ...GROUP_COLUMNS,
    ...measureColumns("dbh_m", "height_m", "crown_diameter_m", "stem_volume_m3", "biomass_kg", "contested"),
    textColumn("remarks", "Remarks"),
  ];
  const further = [
    ...measureColumns("dbh_height_m", "dbh_quality", "lean_deg", "crown_base_m", "crown_area_m2"),
    ...measureColumns("crown_volume_m3", "points", "confidence"),
    textColumn("found_by", "Found by", (tree) => FOUND_BY[tree.found_by]),
    textColumn("counted", "Counted", (tree) => (tree.counted ? "yes" : "no")),
  ];
  const hasValues = (column) => trees.some((tree) => !isEmpty(column.value(tree)));
  const withIds = (columns) => [treeColumn, ...[...idColumns, ...columns].filter(hasValues)];
  return { main: withIds(main), further: withIds(further) };
}

// Returns a title and a text for all that is known of a tree.
function factsOf(tree, measures) {
  const known = Object.entries(measures).filter(([key]) => !isEmpty(tree[key]));
  const groups = GROUP_COLUMNS.filter((column) => !isEmpty(column.value(tree)));
  const coordinate = { digits: 2, useGrouping: false };
  return [
    ...known.map(([key, measure]) => [measure.title, formatWithUnit(tree[key], measure)]),
    ...groups.map((column) => [column.title, column.text(tree)]),
    ["X", formatNumber(tree.x, coordinate)],
    ["Y", formatNumber(tree.y, coordinate)],
  ];
}

// Returns a tree's heading, such as "Tree 15 (field id 35)".
function titleOf(tree) {
  const usersIds = Object.entries(USERS_IDS).filter(([key]) => !isEmpty(tree[key]));
  const named = usersIds.map(([key, title]) => `${title.toLowerCase()} ${tree[key]}`);
  return named.length ? `Tree ${tree.tree_id} (${named.join(", ")})` : `Tree ${tree.tree_id}`;
}
