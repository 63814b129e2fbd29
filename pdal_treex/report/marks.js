// The user's corrections: the rows of their file, and the steps that made them, which the browser keeps.
const PLAIN_FIELDS = ["x", "y", "z", "action", "to_x", "to_y", "scope", "radius", "to_z"]; // Those of version 1.
const FIELDS = [...PLAIN_FIELDS, "format_version", "round", "from_x", "from_y", "from_z", "from_name", "to_name"];
const FORMAT_VERSION = 2;
const ACTIONS = ["join", "new", "none"];
const SCOPES = ["", "limb", "tree", "ball"];
const LEAST_RADIUS = 0.001; // Metres.
const LARGEST_RADIUS = 10; // Metres.
const LARGEST_COORDINATE = 1e12; // No map reaches this far.

// A row names a tree by a `point` or by a `name`.
const UNNAMED = { point: [], name: "" };
const NO_TREE_NAME = "none";

const roundedPlace = (place) => place.map((value) => Number(value.toFixed(4)));
const namesATree = ({ point, name }) => point.length > 0 || name !== "";
const subjectOf = (mark) => [mark.place, mark.scope, mark.radius].join(); // What a mark is about.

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

  // Makes a mark of a row's cells, which give the `number` or the `word` in a field. An empty number is NaN.
  // Throws a FileFault if they are no valid correction.
  static of({ number, word }) {
    const version = number("format_version");
    const isOfARound = version === FORMAT_VERSION;
    if (!isOfARound && version !== 1 && !isNaN(version)) {
      throw new FileFault(`the row is of format version ${version}. Upgrade pdal_treex, and make the report again.`);
    }
    const action = word("action");
    if (!ACTIONS.includes(action)) throw new FileFault(`there is no action “${action}”. Use join, new or none.`);
    const scope = word("scope");
    if (!SCOPES.includes(scope)) throw new FileFault(`there is no scope “${scope}”. Use limb, tree or ball.`);
    const round = isOfARound ? word("round") : "";
    if (isOfARound && !(round && scope)) throw new FileFault("the row needs a round and a scope. Fill them in.");
    const radius = scope === "ball" ? Number(number("radius").toFixed(4)) : 0;
    if (scope === "ball" && !(radius >= LEAST_RADIUS && radius <= LARGEST_RADIUS)) {
      throw new FileFault(`a ball needs a radius over 0 and at most ${LARGEST_RADIUS} m. For more, use several balls.`);
    }

    function pointIn(prefix, axes) {
      const fields = [...axes].map((axis) => prefix + axis);
      const missing = fields.find((field) => !(Math.abs(number(field)) < LARGEST_COORDINATE));
      if (missing) throw new FileFault(`${missing} needs a coordinate. Fill it in, or delete the row.`);
      return fields.map(number);
    }

    function treeIn(prefix, hasPoint) {
      const name = isOfARound ? word(`${prefix}name`) : "";
      if (name || !hasPoint) return { point: [], name };
      return { point: pointIn(prefix, isNaN(number(`${prefix}z`)) ? "xy" : "xyz"), name };
    }

    const place = pointIn("", "xyz");
    const source = treeIn("from_", isOfARound && [..."xyz"].some((axis) => !isNaN(number(`from_${axis}`))));
    const target = treeIn("to_", action === "join");
    return new Mark({ place, action, scope, radius, round, source, target });
  }

  // Reads a `row` as the page and the cloud's record keep it. Returns null if it isn't a valid correction.
  static read(row) {
    const cells = row.split(",");
    const word = (field) => cells[FIELDS.indexOf(field)] ?? "";
    try {
      return Mark.of({ word, number: (field) => parseFloat(word(field)) });
    } catch (fault) {
      if (fault instanceof FileFault) return null;
      throw fault;
    }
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
      if (rows.length) inForce.push({ key: step.key, marks: rows.map(Mark.read).filter(Boolean) });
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
