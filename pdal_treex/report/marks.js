// The user's corrections, as rows of their file. The browser keeps them for each plot, so they outlive a reload.
const HEADER = "x,y,z,action,to_x,to_y";
const ROW = /^(-?[\d.]+,){3}(join,-?[\d.]+,-?[\d.]+|(new|none),,)$/;
const placeIn = (row) => row.split(",", 3).join();

class Marks {
  // `applied` are those that the cloud was labelled with.
  constructor(plot, applied, onChange) {
    Object.assign(this, { key: `pdal_treex ${plot}`, applied, onChange, history: [] });
    let stored = {};
    try { stored = JSON.parse(localStorage.getItem(this.key)) ?? {}; } catch { /* Storage may be forbidden. */ }
    const dropped = new Set(stored.dropped);
    this.rows = [...new Set([...applied.filter((row) => !dropped.has(row)), ...(stored.rows ?? [])])].filter((row) => ROW.test(row));
  }

  add(place, action, target = []) {
    const [x, y, z, toX = "", toY = ""] = [...place, ...target].map((value) => +value.toFixed(3));
    this.include([[x, y, z, action, toX, toY].join()]);
  }

  // A later mark takes the place of one on the same point.
  include(rows) {
    const places = new Set(rows.map(placeIn));
    this.change([...this.rows.filter((row) => !places.has(placeIn(row))), ...rows]);
  }

  remove(row) {
    this.change(this.rows.filter((other) => other !== row));
  }

  change(rows) {
    this.history.push(this.rows);
    this.keep(rows);
  }

  // After a reload there is no history, and the last new mark goes.
  undo() {
    this.keep(this.history.pop() ?? this.rows.filter((row) => row !== this.unapplied().at(-1)));
  }

  unapplied() {
    return this.rows.filter((row) => !this.applied.includes(row));
  }

  keep(rows) {
    this.rows = rows;
    try {
      localStorage.setItem(this.key, JSON.stringify({ rows, dropped: this.applied.filter((row) => !rows.includes(row)) }));
    } catch { /* They then last as long as the page. */ }
    this.onChange();
  }

  save() {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([[HEADER, ...this.rows, ""].join("\n")], { type: "text/csv" }));
    link.download = "corrections.csv";
    link.click();
  }

  // Returns why it can't, or nothing.
  load(text) {
    const lines = text.split(/\r?\n/).map((line) => line.replace(/[\s\ufeff]/g, "").replace(/,(new|none),?$/, ",$1,,"));
    const bad = lines.findIndex((line) => line && line !== HEADER && !ROW.test(line));
    if (bad >= 0) return `Line ${bad + 1} isn't a row of ${HEADER}, with commas between and decimal points.`;
    this.include(lines.filter((line) => ROW.test(line)));
  }
}
