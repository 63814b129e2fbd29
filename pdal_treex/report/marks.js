// The user's corrections: the rows of their file, and the steps that made them, which the browser keeps.
const PLAIN_FIELDS = ["x", "y", "z", "action", "to_x", "to_y", "scope", "radius", "to_z"]; // Those of version 1.
const FIELDS = [...PLAIN_FIELDS, "format_version", "round", "from_x", "from_y", "from_z", "from_name", "to_name"];
const FORMAT_VERSION = 2;
const ACTIONS = ["join", "new", "none"];
const SCOPES = ["", "limb", "tree", "ball"];
const LARGEST_RADIUS = 10; // Metres.

// A row names a tree by a `point` or by a `name`.
const UNNAMED = { point: [], name: "" };
const NO_TREE_NAME = "none";

const cellsOf = (row) => row.split(",").map((cell) => cell.trim().toLowerCase());
const roundedPlace = (place) => place.map((value) => Number(value.toFixed(4)));
const namesATree = ({ point, name }) => point.length > 0 || name !== "";

// One row of a file of corrections, as `Correction` in corrections/rows.py. A row of version 1 has no `round`.
// `source` names the tree to take from, unless the place does. `target` names the tree to join or to make.
class Mark {
  constructor({ place, action, scope, radius = 0, round = "", source = UNNAMED, target = UNNAMED }) {
    this.place = roundedPlace(place);
    this.action = action;
    this.scope = scope;
    this.radius = scope === "ball" ? radius : 0;
    this.round = round;
    this.source = { point: roundedPlace(source.point), name: source.name };
    this.target = { point: roundedPlace(target.point), name: target.name };
  }

  // Reads a row whose columns are `fields`. Returns null if it isn't a valid correction.
  static read(row, fields = FIELDS) {
    const cells = cellsOf(row);
    const textIn = (field) => cells[fields.indexOf(field)] ?? "";
    const numberIn = (field) => (textIn(field) ? Number(textIn(field)) : NaN);
    const version = Number(textIn("format_version") || 1);
    const isOfARound = version === FORMAT_VERSION;

    function treeIn(prefix) {
      const name = isOfARound ? textIn(`${prefix}name`) : "";
      if (name || !textIn(`${prefix}x`)) return { point: [], name };
      const axes = textIn(`${prefix}z`) ? ["x", "y", "z"] : ["x", "y"];
      return { point: axes.map((axis) => numberIn(prefix + axis)), name };
    }

    const place = ["x", "y", "z"].map(numberIn);
    const action = textIn("action");
    const scope = textIn("scope");
    const radius = numberIn("radius");
    const round = isOfARound ? textIn("round") : "";
    const source = isOfARound ? treeIn("from_") : UNNAMED;
    const target = action === "join" || isOfARound ? treeIn("to_") : UNNAMED;

    if (isOfARound ? !round || !scope : version !== 1) return null;
    if (!ACTIONS.includes(action) || !SCOPES.includes(scope)) return null;
    if (action === "join" && !namesATree(target)) return null;
    if (![...place, ...source.point, ...target.point].every(Number.isFinite)) return null;
    if (scope === "ball" && !(radius > 0 && radius <= LARGEST_RADIUS)) return null;
    return new Mark({ place, action, scope, radius, round, source, target });
  }

  get row() {
    const [toX = "", toY = "", toZ = ""] = this.target.point;
    const [fromX = "", fromY = "", fromZ = ""] = this.source.point;
    const cells = [...this.place, this.action, toX, toY, this.scope, this.radius || "", toZ];
    if (this.round) cells.push(FORMAT_VERSION, this.round, fromX, fromY, fromZ, this.source.name, this.target.name);
    return cells.join();
  }
}

// What the user has done, step by step. A step is stored as { number, rows } if it adds rows, and as
// { number, changes, to } if it changes the rows of the step whose key is `changes`.
// Each has a key of its own in the storage, so no tab overwrites another's.
class Steps {
  constructor(cloudFingerprint, onChange) {
    this.prefix = `pdal_treex ${cloudFingerprint} `;
    this.onChange = onChange;
    this.unstored = new Map(); // The steps that the storage refused. They last as long as the page.
    addEventListener("storage", ({ key }) => {
      const wasCleared = key === null;
      if (wasCleared || key.startsWith(this.prefix)) onChange();
    });
  }

  // Returns all steps in their order, each with its `key`.
  all() {
    const stepsByKey = new Map(this.unstored);
    try {
      for (const key of Object.keys(localStorage)) {
        if (key.startsWith(this.prefix)) stepsByKey.set(key, JSON.parse(localStorage[key]));
      }
    } catch {
      // Storage may be forbidden.
    }
    const steps = [...stepsByKey].map(([key, step]) => ({ ...step, key }));
    return steps.sort((a, b) => a.number - b.number || (a.key < b.key ? -1 : 1));
  }

  // Returns the `key` and the `marks` of each step that still adds some rows.
  inForce() {
    const steps = this.all();
    const changedRows = new Map(steps.map((step) => [step.changes, step.to]));
    const inForce = [];
    for (const step of steps) {
      const rows = changedRows.get(step.key) ?? step.rows ?? [];
      if (rows.length) inForce.push({ key: step.key, marks: rows.map((row) => Mark.read(row)) });
    }
    return inForce;
  }

  add(marks) {
    this.store({ rows: marks.map((mark) => mark.row) });
  }

  // Replaces the marks of an earlier step. That is itself a step, so it can be undone.
  change(key, marks) {
    this.store({ changes: key, to: marks.map((mark) => mark.row) });
  }

  store(step) {
    const key = this.prefix + Math.random().toString(36).slice(2);
    const lastNumber = this.all().at(-1)?.number ?? 0;
    const numbered = { ...step, number: lastNumber + 1 };
    try {
      localStorage[key] = JSON.stringify(numbered);
    } catch {
      this.unstored.set(key, numbered);
    }
    this.onChange();
  }

  undo() {
    const last = this.all().at(-1);
    if (last) {
      if (this.unstored.has(last.key)) this.unstored.delete(last.key);
      else localStorage.removeItem(last.key);
    }
    this.onChange();
  }
}

// Returns the first six hexadecimal digits of a text's 32-bit FNV-1a hash.
function shortHash(text) {
  let hash = 2166136261;
  for (const letter of text) hash = Math.imul(hash ^ letter.charCodeAt(0), 16777619);
  return (hash >>> 0).toString(16).padStart(8, "0").slice(0, 6);
}

// Returns a name for a new tree or a round. It begins with a letter, so that no spreadsheet takes it for a number.
const nameFrom = (letter, text) => letter + shortHash(text);

// Returns the `text` and the `name` of a file of corrections. The name changes with the text, so that a browser never
// has to number a second file.
function fileOf(marks, cloudName) {
  const lines = [FIELDS.join(), ...marks.map((mark) => mark.row)];
  const text = lines.join("\n") + "\n";
  const safeName = cloudName.replace(/[^\w-]+/g, "_");
  return { text, name: `corrections_${safeName}_${shortHash(text)}.csv` };
}

// Returns a file's `marks`, or a `fault` that says what is wrong with it.
function readFile(text) {
  const lines = text.replace("\ufeff", "").split(/\r?\n|\r/);
  const firstCells = cellsOf(lines[0]);
  const hasHeader = firstCells.includes("action");
  // A report's rows may have been added to a file of version 1.
  const hasOwnOrder = hasHeader && firstCells.join() !== PLAIN_FIELDS.join();
  const fields = hasOwnOrder ? firstCells : FIELDS;
  const marks = [];
  for (let index = hasHeader ? 1 : 0; index < lines.length; index++) {
    const isBlank = !/[^,\s]/.test(lines[index]);
    if (isBlank) continue;
    const mark = Mark.read(lines[index], fields);
    if (!mark) {
      return { fault: `Line ${index + 1} isn't a row of ${PLAIN_FIELDS}, with commas between and decimal points.` };
    }
    marks.push(mark);
  }
  return { marks };
}
