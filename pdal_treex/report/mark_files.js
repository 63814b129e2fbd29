// Files of corrections: the one that is saved, and those that are loaded, as io/text/corrections.py reads them.
const NEEDED_FIELDS = FIELDS.slice(0, 4);
const MOST_CORRECTIONS = 100000;
// The spellings of each unit that a radius may have, and its metres.
const LENGTH_UNITS = [
  [/^(m|met(re|er)s?|metros|metri|м)$/, 1],
  [/^(dm|decimet(re|er)s)$/, 0.1],
  [/^(cm|[cz]entimet(re|er|ro)s?|см)$/, 0.01],
  [/^(mm|mill?imet(re|er|ro)s?|мм)$/, 0.001],
  [/^(in|inch|inches)$/, 0.0254],
  [/^(ft|foot|feet)$/, 0.3048],
  [/^(yd|yards)$/, 0.9144],
];

// Returns the `text` and the `name` of a file of corrections. The name changes with the text, so that a browser never
// has to number a second file.
function fileOf(marks, cloudName) {
  const lines = [FIELDS.join(), ...marks.map((mark) => mark.row)];
  const text = lines.join("\n") + "\n";
  const safeName = cloudName.replace(/[^\w-]+/g, "_");
  return { text, name: `corrections_${safeName}_${shortHash(text)}.csv` };
}

// Returns a heading or a unit in lower case, without accents, spaces and punctuation.
const lettersOf = (text) => text.normalize("NFKD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

// Returns the metres in the unit that a text names, as "cm" and "(in cm)" do, or undefined.
function metresIn(text) {
  const letters = lettersOf(text);
  const afterLink = letters.replace(/^(in|en|em|i)/, "");
  return LENGTH_UNITS.find(([spelling]) => spelling.test(letters) || spelling.test(afterLink))?.[1];
}

const unitInRadiusHeading = (heading) => metresIn(lettersOf(heading).match(/^radius(.+)/)?.[1] ?? "");

// Returns the one of the FIELDS that a heading names, or undefined.
function fieldNamedBy(heading) {
  if (unitInRadiusHeading(heading)) return "radius";
  const letters = lettersOf(heading);
  return FIELDS.find((field) => field.replace("_", "") === letters);
}

// Returns the field of each column. A file with no header, or with only the start of ours, has all of ours: a report's
// rows may have been added to a file of version 1.
function fieldsUnder(headings) {
  if (headings.every((heading, i) => heading.replace(/^[#/ ]+/, "") === FIELDS[i])) return FIELDS;
  const fields = headings.map(fieldNamedBy);
  const missing = NEEDED_FIELDS.find((field) => !fields.includes(field));
  if (missing) throw new FileFault(`it has no column named ${missing}. It needs x, y, z and action in its header.`);
  const repeated = fields.find((field, i) => field && fields.indexOf(field) !== i);
  if (repeated) throw new FileFault(`two of its columns are named ${repeated}. Rename one.`);
  return fields;
}

// The rows of a user's file, by their fields.
class MarkTable {
  constructor(text) {
    const { headings, rows, decimal } = readTable(text, fieldNamedBy);
    this.fields = fieldsUnder(headings);
    this.decimal = decimal;
    const unitRows = rows.filter((row) => metresIn(this.cell(row, "radius")) && !row.cells.some(looksNumeric));
    const isOurHeader = (row) => row.cells.join() === this.fields.join(); // Of a saved file that was added to another.
    this.rows = rows.filter((row) => !unitRows.includes(row) && !isOurHeader(row));

    // The radius has the unit of its heading, or of a row of units, or of the first cell that states one.
    const statedUnits = [
      unitInRadiusHeading(headings[this.fields.indexOf("radius")] ?? ""),
      ...unitRows.map((row) => metresIn(this.cell(row, "radius"))),
      ...this.rows.map((row) => this.radiusParts(row).metres),
    ];
    this.metresPerRadius = statedUnits.find(Boolean) ?? 1;
  }

  cell(row, field) {
    return row.cells[this.fields.indexOf(field)] ?? "";
  }

  // Splits a radius such as "50 cm" into its `digits` and the `metres` in its unit.
  radiusParts(row) {
    const cell = this.cell(row, "radius");
    const [, digits, unit = ""] = cell.match(/^(.*\d)\s*(\p{L}+)$/u) ?? [];
    const metres = metresIn(unit);
    return metres ? { digits, metres } : { digits: cell };
  }

  number(row, field) {
    const cell = this.cell(row, field);
    const { digits, metres = this.metresPerRadius } =
      field === "radius" ? this.radiusParts(row) : { digits: cell, metres: 1 };
    const value = numberIn(digits, this.decimal);
    if (value === null) {
      throw new FileFault(`${field} is “${cell}”, which isn't a plain number. Write it like 1234${this.decimal}5.`);
    }
    return value * metres;
  }

  word(row, field) {
    const word = this.cell(row, field).toLowerCase().replace(/^(\d+)[.,]0$/, "$1"); // As pandas writes whole numbers.
    if (/[^\p{L}\p{N}_]/u.test(word)) throw new FileFault(`${field} is “${word}”. Use only letters and digits.`);
    return word;
  }

  markIn(row) {
    try {
      if (row.cells.length > this.fields.length) {
        throw new FileFault("the row has more cells than the header. Quote the cells that hold a separator.");
      }
      return Mark.of({ number: (field) => this.number(row, field), word: (field) => this.word(row, field) });
    } catch (fault) {
      throw fault instanceof FileFault ? new FileFault(`in line ${row.line}, ${fault.message}`) : fault;
    }
  }
}

// Returns the marks in a file's bytes. Throws a FileFault if any of it can't be read.
function readMarks(bytes) {
  const table = new MarkTable(decodeText(bytes));
  if (table.rows.length === 0) throw new FileFault("it holds no corrections.");
  if (table.rows.length > MOST_CORRECTIONS) {
    throw new FileFault(`it has over ${formatNumber(MOST_CORRECTIONS)} rows. Split it, and apply one part at a time.`);
  }
  return table.rows.map((row) => table.markIn(row));
}
