// "Find an id": it takes our ids and the user's own, and says which kind it has found.
// A match is a `tree`, and the `key` of the column that holds the id.
const ID_COLUMNS = ["tree_id", ...Object.keys(USERS_IDS)];
const MOST_SUGGESTIONS = 8;

// Case doesn't matter in an id. Nor do zeros before a number, which spreadsheets drop.
const plainId = (id) => String(id).trim().toLowerCase().replace(/^0+(?=\d+$)/, "");

// Returns a match for each of the trees' ids that passes a test. Our own ids come first.
function matchesAmong(trees, fits) {
  return ID_COLUMNS.flatMap((key) => {
    const matching = trees.filter((tree) => !isEmpty(tree[key]) && fits(plainId(tree[key]), key));
    return matching.map((tree) => ({ tree, key }));
  });
}

const treesOf = (matches) => [...new Set(matches.map((match) => match.tree))];

// Returns such words as "tree 12" or "field id 12, which is tree 40".
function describeMatch({ tree, key }) {
  if (key === "tree_id") return `tree ${tree.tree_id}`;
  const plot = tree.plot ? ` in plot ${tree.plot}` : "";
  return `${USERS_IDS[key].toLowerCase()} ${tree[key]}${plot}, which is tree ${tree.tree_id}`;
}

class Finder {
  // `form` holds the input and the place for the answer. `onChoose` gets the tree that was found. `onNarrow` gets
  // the trees that fit the text so far, or all if there is none.
  constructor(form, trees, unmatchedFieldIds, { onChoose, onNarrow = () => {} }) {
    this.input = form.querySelector("input");
    this.answer = form.querySelector(".answer");
    this.trees = trees;
    this.unmatchedFieldIds = new Set(unmatchedFieldIds.map(plainId));
    this.onChoose = onChoose;
    this.onNarrow = onNarrow;
    this.offers = new ArrowGroup(form.querySelector(".offers"), "button");
    this.found = []; // The trees that the answer is about.

    this.input.oninput = () => this.narrow();
    form.onsubmit = (event) => {
      event.preventDefault();
      this.find();
    };
  }

  get query() {
    return plainId(this.input.value);
  }

  // Our ids are counted up, so only their start says much. The user's may have any part in common.
  get similarMatches() {
    const { query } = this;
    return matchesAmong(this.trees, (id, key) => (key === "tree_id" ? id.startsWith(query) : id.includes(query)));
  }

  narrow() {
    this.say("");
    this.onNarrow(this.query ? treesOf(this.similarMatches) : this.trees);
  }

  clear() {
    this.input.value = "";
    this.narrow();
  }

  // Takes back an answer once the user has gone on to another tree.
  follow(chosenTree) {
    if (!this.found.includes(chosenTree)) this.say("");
  }

  find() {
    const { query } = this;
    if (!query) return;
    const typed = this.input.value.trim();
    const matches = matchesAmong(this.trees, (id) => id === query);
    const trees = treesOf(matches);
    const isUnmatched = this.unmatchedFieldIds.has(query);
    const remark = isUnmatched ? ` The field sheet has an id ${typed} that matches no tree in the scan.` : "";

    if (trees.length === 0) {
      const similar = this.similarMatches.slice(0, MOST_SUGGESTIONS);
      this.say(`No tree has the id ${typed}.${remark}${similar.length ? " Did you mean:" : ""}`, similar);
      return;
    }
    this.onNarrow(trees);
    if (trees.length > 1) {
      this.say(`${trees.length} trees have the id ${typed}.${remark} Which do you mean?`, matches);
      return;
    }
    this.onChoose(trees[0]);
    this.say(`Found ${describeMatch(matches.at(-1))}.${remark}`);
    this.found = trees;
  }

  // Shows an answer, and a button for each match that is `offered`.
  say(text, offered = []) {
    this.answer.textContent = text;
    this.found = treesOf(offered);
    this.offers.refill((list) => {
      for (const match of offered) this.addOffer(list, match);
    });
  }

  addOffer(list, match) {
    const button = addElement(list, "button", capitalised(describeMatch(match)));
    button.type = "button";
    button.onclick = () => {
      this.onChoose(match.tree);
      this.answer.textContent = `Found ${describeMatch(match)}.`;
    };
  }
}
