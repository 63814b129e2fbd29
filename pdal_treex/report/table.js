// The table of all trees, a page at a time. One row takes the Tab key, and the arrows move among them.
const ROWS_PER_PAGE = 50;
const ASCENDING = 1;
const DESCENDING = -1;
const LONGEST_UNBROKEN = 10; // Letters. A longer text may be broken anywhere, so that the table fits the screen.
const compareTexts = new Intl.Collator("en", { numeric: true }).compare;

// Empty cells come last in either direction.
function compareCells(a, b, direction) {
  if (isEmpty(a) || isEmpty(b)) return isEmpty(a) - isEmpty(b);
  const isText = typeof a === "string" || typeof b === "string";
  return direction * (isText ? compareTexts(a, b) : a - b);
}

class TreeTable {
  // `columnSets` come from `tableColumns`.
  constructor(trees, columnSets, onChoose) {
    this.columnSets = columnSets;
    this.onChoose = onChoose;
    this.listed = trees; // Those that fit the search.
    this.rows = []; // The same in their order, on all pages.
    this.chosen = null;
    this.sortKey = "contested";
    this.direction = DESCENDING;
    this.page = 0;
    this.body = byId("table").tBodies[0];
    this.headings = new ArrowGroup(addElement(byId("table").tHead, "tr"), "th");

    byId("columns").onchange = () => {
      this.showHeadings();
      this.turnTo(this.page);
    };
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
    this.body.addEventListener("keydown", (event) => this.moveFocus(event));
    this.sort();
  }

  get columns() {
    return this.columnSets[byId("columns").value];
  }

  showHeadings() {
    const order = this.direction === ASCENDING ? "ascending" : "descending";
    this.headings.refill((row) => {
      for (const { key, title, isText } of this.columns) {
        const heading = addElement(row, "th", title);
        heading.classList.toggle("text", Boolean(isText));
        heading.setAttribute("aria-sort", key === this.sortKey ? order : "none");
        onActivation(heading, () => this.sort(key, this.sortKey === key ? -this.direction : ASCENDING));
      }
    });
  }

  moveFocus(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const index = this.page * ROWS_PER_PAGE + event.target.sectionRowIndex + step;
    if (this.rows[index]) this.reveal(index).focus();
  }

  listOnly(trees) {
    this.listed = trees;
    this.sort();
  }

  // Turns to the first page too.
  sort(key = this.sortKey, direction = this.direction) {
    this.sortKey = key;
    this.direction = direction;
    const column = Object.values(this.columnSets).flat().find((candidate) => candidate.key === key);
    const cells = this.listed.map((tree) => ({ tree, value: column?.value(tree) }));
    cells.sort((a, b) => compareCells(a.value, b.value, direction));
    this.rows = cells.map((cell) => cell.tree);
    this.showHeadings();
    this.turnTo(0);
  }

  turnTo(page) {
    this.page = page;
    const total = this.rows.length;
    const start = page * ROWS_PER_PAGE;
    const end = Math.min(start + ROWS_PER_PAGE, total);
    this.body.replaceChildren();
    for (const tree of this.rows.slice(start, end)) this.addRow(tree);
    const range = `${formatNumber(start + 1)} to ${formatNumber(end)} of ${formatNumber(total)}`;
    byId("range").textContent = total ? range : "No tree to list.";
    byId("previous").disabled = page === 0;
    byId("next").disabled = end === total;
    this.markChosen();
  }

  addRow(tree) {
    const row = addElement(this.body, "tr");
    for (const column of this.columns) {
      const cell = addElement(row, "td", column.text(tree));
      if (!column.isText) continue;
      cell.className = "text";
      cell.classList.toggle("long", cell.textContent.length > LONGEST_UNBROKEN);
      cell.classList.toggle("doubtful", column.key === "remarks" && Boolean(tree.doubtful));
    }
    onActivation(row, () => this.onChoose(tree));
  }

  markChosen() {
    const chosenOnPage = this.rows.indexOf(this.chosen) - this.page * ROWS_PER_PAGE;
    const tabStop = this.body.rows[chosenOnPage] ? chosenOnPage : 0;
    [...this.body.rows].forEach((row, i) => {
      row.className = i === chosenOnPage ? "chosen" : "";
      row.tabIndex = i === tabStop ? 0 : -1;
    });
  }

  // Turns to the page of one of the `rows`, and returns its element.
  reveal(index) {
    const page = Math.floor(index / ROWS_PER_PAGE);
    if (page !== this.page) this.turnTo(page);
    return this.body.rows[index % ROWS_PER_PAGE];
  }

  // The tree must be among the listed ones.
  choose(tree, { turnsPage }) {
    this.chosen = tree;
    if (turnsPage) this.reveal(this.rows.indexOf(tree));
    this.markChosen();
  }
}
