// The table of all trees, a page at a time. One row takes the Tab key, and the arrows move among them.
const ROWS_PER_PAGE = 50;
const ASCENDING = 1;
const DESCENDING = -1;
const compareTexts = new Intl.Collator("en", { numeric: true }).compare;

// Runs `action` on a click, on Enter and on the space bar.
function onActivation(element, action) {
  element.onclick = action;
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    action();
  });
}

// Empty cells come last in either direction.
function compareCells(a, b, direction) {
  if (a === b) return 0;
  if (a === null) return 1;
  if (b === null) return -1;
  const isText = typeof a === "string" || typeof b === "string";
  return direction * (isText ? compareTexts(a, b) : a - b);
}

class TreeTable {
  // Each of the `columns` has a `key`, a `title`, and a function `text` that formats a tree's cell.
  constructor(trees, columns, onChoose) {
    this.trees = trees;
    this.columns = columns;
    this.onChoose = onChoose;
    this.rows = []; // The trees that match the search, in their order, on all pages.
    this.chosen = null;
    this.sortKey = "contested";
    this.direction = DESCENDING;
    this.page = 0;
    this.body = byId("table").tBodies[0];
    this.headings = this.addHeadings();

    byId("find").oninput = () => this.sort();
    byId("find").addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.chooseBestMatch();
    });
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
    this.body.addEventListener("keydown", (event) => this.moveFocus(event));
    this.sort();
  }

  addHeadings() {
    const row = addElement(byId("table").tHead, "tr");
    return this.columns.map(({ key, title }) => {
      const heading = addElement(row, "th", title);
      heading.tabIndex = 0;
      onActivation(heading, () => this.sort(key, this.sortKey === key ? -this.direction : ASCENDING));
      return heading;
    });
  }

  get query() {
    return byId("find").value.trim().toLowerCase();
  }

  // Chooses the tree whose id is just what was typed, or else the first that matches.
  chooseBestMatch() {
    if (!this.rows.length) return;
    const { query } = this;
    const isExact = (tree) => `${tree.tree_id}` === query || tree.usersId?.toLowerCase() === query;
    this.onChoose(this.rows.find(isExact) ?? this.rows[0]);
  }

  moveFocus(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const index = this.page * ROWS_PER_PAGE + event.target.sectionRowIndex + step;
    if (this.rows[index]) this.reveal(index).focus();
  }

  // Applies the search too, and turns to the first page.
  sort(key = this.sortKey, direction = this.direction) {
    this.sortKey = key;
    this.direction = direction;
    const { query } = this;
    const matches = (tree) => `${tree.tree_id}`.startsWith(query) || tree.usersId?.toLowerCase().includes(query);
    this.rows = this.trees.filter(matches).sort((a, b) => compareCells(a[key], b[key], direction));

    const order = direction === ASCENDING ? "ascending" : "descending";
    this.columns.forEach((column, i) => {
      this.headings[i].setAttribute("aria-sort", column.key === key ? order : "none");
    });
    this.turnTo(0);
  }

  turnTo(page) {
    this.page = page;
    const total = this.rows.length;
    const start = page * ROWS_PER_PAGE;
    const end = Math.min(start + ROWS_PER_PAGE, total);
    this.body.replaceChildren();
    for (const tree of this.rows.slice(start, end)) this.addRow(tree);
    byId("range").textContent = `${Math.min(start + 1, total)} to ${end} of ${total.toLocaleString("en")}`;
    byId("previous").disabled = page === 0;
    byId("next").disabled = end === total;
    this.markChosen();
  }

  addRow(tree) {
    const row = addElement(this.body, "tr");
    for (const column of this.columns) addElement(row, "td", column.text(tree));
    row.lastChild.className = tree.doubtful ? "doubtful" : "";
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

  choose(tree, { turnsPage }) {
    this.chosen = tree;
    if (turnsPage) {
      if (!this.rows.includes(tree)) {
        byId("find").value = "";
        this.sort();
      }
      this.reveal(this.rows.indexOf(tree));
    }
    this.markChosen();
  }
}
