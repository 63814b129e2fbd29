// The table of all trees, a page at a time. One row takes the Tab key, and the arrows move among them.
const PAGE = 50;

function activates(element, action) {
  element.onclick = action;
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    action();
  });
}

class TreeTable {
  // Each of the `columns` has a key, a title and a function for its text.
  constructor(trees, columns, onChoose) {
    Object.assign(this, { trees, columns, onChoose, chosen: null, key: "contested", direction: -1, page: 0, body: byId("table").tBodies[0] });
    const headings = add(byId("table").tHead, "tr");
    this.headings = columns.map(({ key, title }) => {
      const heading = Object.assign(add(headings, "th", title), { tabIndex: 0 });
      activates(heading, () => this.sort(key, this.key === key ? -this.direction : 1));
      return heading;
    });
    byId("find").oninput = () => this.sort();
    byId("find").addEventListener("keydown", ({ key }) => {
      const wanted = byId("find").value.trim().toLowerCase(), isIt = (tree) => [`${tree.tree_id}`, tree.yours?.toLowerCase()].includes(wanted);
      if (key === "Enter" && this.rows.length) onChoose(this.rows.find(isIt) ?? this.rows[0]);
    });
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
    this.body.addEventListener("keydown", (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.focus(this.page * PAGE + event.target.sectionRowIndex + step);
    });
    this.sort();
  }

  sort(key = this.key, direction = this.direction) {
    const wanted = byId("find").value.trim().toLowerCase(), words = new Intl.Collator("en", { numeric: true }).compare;
    const compare = (a, b) => (a === b ? 0 : typeof a === "string" || typeof b === "string" ? words(a, b) : a - b);
    const order = (a, b) => (a === null) - (b === null) || direction * compare(a, b);
    const isFound = (tree) => `${tree.tree_id}`.startsWith(wanted) || tree.yours?.toLowerCase().includes(wanted);
    Object.assign(this, { key, direction, rows: this.trees.filter(isFound).sort((a, b) => order(a[key], b[key])) });
    this.columns.forEach((column, i) =>
      this.headings[i].setAttribute("aria-sort", column.key !== key ? "none" : direction > 0 ? "ascending" : "descending"));
    this.turnTo(0);
  }

  turnTo(page) {
    const { rows } = this, first = (this.page = page) * PAGE;
    this.body.replaceChildren();
    for (const tree of rows.slice(first, first + PAGE)) {
      const row = add(this.body, "tr");
      for (const column of this.columns) add(row, "td", column.text(tree));
      row.lastChild.className = tree.doubtful ? "doubtful" : "";
      activates(row, () => this.onChoose(tree));
    }
    byId("range").textContent = `${Math.min(first + 1, rows.length)} to ${Math.min(first + PAGE, rows.length)} of ${rows.length.toLocaleString("en")}`;
    byId("previous").disabled = page === 0;
    byId("next").disabled = first + PAGE >= rows.length;
    this.markChosen();
  }

  markChosen() {
    const chosen = this.rows.indexOf(this.chosen) - this.page * PAGE, stop = this.body.rows[chosen] ? chosen : 0;
    [...this.body.rows].forEach((row, i) => Object.assign(row, { className: i === chosen ? "chosen" : "", tabIndex: i === stop ? 0 : -1 }));
  }

  reveal(number) {
    if (Math.floor(number / PAGE) !== this.page) this.turnTo(Math.floor(number / PAGE));
    return this.body.rows[number % PAGE];
  }

  focus(number) {
    if (this.rows[number]) this.reveal(number).focus();
  }

  // `turning` goes to its page.
  choose(tree, turning) {
    this.chosen = tree;
    if (turning && !this.rows.includes(tree)) {
      byId("find").value = "";
      this.sort();
    }
    if (turning) this.reveal(this.rows.indexOf(tree));
    this.markChosen();
  }
}
