// A tree's measures in words: what the chosen tree's card lists, and the table's columns.
const USERS_IDS = { known_id: "Your id", field_id: "Field id" };
const FOUND_BY = { stem: "its stem", crown: "its crown", user: "you" };

// By the column of the tree table. `factor` leads from that column's unit to the one that is shown.
const MEASURES = {
  dbh_m: { title: "DBH", unit: "cm", digits: 1, factor: 100 },
  dbh_estimated_m: { title: "Estimated DBH", unit: "cm", digits: 1, factor: 100 },
  field_dbh_m: { title: "Field DBH", unit: "cm", digits: 1, factor: 100 },
  dbh_height_m: { title: "DBH measured at", unit: "m", digits: 1 },
  dbh_quality: { title: "DBH quality", unit: "", digits: 2 },
  height_m: { title: "Height", unit: "m", digits: 1 },
  height_estimated_m: { title: "Estimated height", unit: "m", digits: 1 },
  field_height_m: { title: "Field height", unit: "m", digits: 1 },
  lean_deg: { title: "Lean", unit: "°", digits: 0 },
  crown_base_m: { title: "Crown base", unit: "m", digits: 1 },
  crown_diameter_m: { title: "Crown diameter", unit: "m", digits: 1 },
  crown_area_m2: { title: "Crown area", unit: "m²", digits: 1 },
  crown_volume_m3: { title: "Crown volume", unit: "m³", digits: 0 },
  stem_volume_m3: { title: "Stem volume", unit: "m³", digits: 2 },
  stem_volume_estimated_m3: { title: "Estimated volume", unit: "m³", digits: 2 },
  biomass_kg: { title: "Biomass", unit: "kg", digits: 0 },
  points: { title: "Points", unit: "", digits: 0 },
  contested: { title: "Contested", unit: "%", digits: 0, factor: 100 },
  confidence: { title: "Confidence", unit: "%", digits: 0, factor: 100 },
};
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

function measureColumn(key) {
  const measure = MEASURES[key];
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
function tableColumns(trees) {
  const treeColumn = textColumn("tree_id", "Tree");
  const idColumns = Object.entries(USERS_IDS).map(([key, title]) => textColumn(key, title));
  const main = [
    ...GROUP_COLUMNS,
    ...["dbh_m", "height_m", "crown_diameter_m", "stem_volume_m3", "biomass_kg", "contested"].map(measureColumn),
    textColumn("remarks", "Remarks"),
  ];
  const further = [
    ...["dbh_height_m", "dbh_quality", "lean_deg", "crown_base_m", "crown_area_m2"].map(measureColumn),
    ...["crown_volume_m3", "points", "confidence"].map(measureColumn),
    textColumn("found_by", "Found by", (tree) => FOUND_BY[tree.found_by]),
    textColumn("counted", "Counted", (tree) => (tree.counted ? "yes" : "no")),
  ];
  const hasValues = (column) => trees.some((tree) => !isEmpty(column.value(tree)));
  const withIds = (columns) => [treeColumn, ...[...idColumns, ...columns].filter(hasValues)];
  return { main: withIds(main), further: withIds(further) };
}

// Returns a title and a text for all that is known of a tree.
function factsOf(tree) {
  const measures = Object.entries(MEASURES).filter(([key]) => !isEmpty(tree[key]));
  const groups = GROUP_COLUMNS.filter((column) => !isEmpty(column.value(tree)));
  const coordinate = { digits: 2, useGrouping: false };
  return [
    ...measures.map(([key, measure]) => [measure.title, formatWithUnit(tree[key], measure)]),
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
