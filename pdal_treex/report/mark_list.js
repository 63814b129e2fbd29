// The list of marks: those in the cloud's record, then the new ones. It also undoes, saves and loads them.
// An entry is a `mark` and its outcome, from `applyAnyMark`. A new one also has the `stepKey` of the step that made it.
// A group is the entries of one line of the list: a single mark, or the balls of one stroke.
const nameOf = (tree) => (tree ? `tree ${tree.tree_id}` : "no tree");
const marksIn = (groups) => groups.flat().map((entry) => entry.mark);

function showHint(hint) {
  byId("hint").textContent = hint;
}

function continuesStroke([first], { mark, giver, whyLeftOut }) {
  if (mark.scope !== "ball" || mark.radius !== first.mark.radius || mark.action === "new") return false;
  if (giver !== first.giver || (whyLeftOut ?? null) !== (first.whyLeftOut ?? null)) return false;
  // In a stroke that makes a tree, the later balls join it. In version 1 they name it by the first ball's place.
  const { action, round, place, target } = first.mark;
  const strokePoint = action === "new" && !round ? place : target.point;
  return mark.target.name === target.name && mark.target.point.join() === strokePoint.join();
}

function groupedByStroke(entries) {
  const groups = [];
  for (const entry of entries) {
    const lastGroup = groups.at(-1);
    if (lastGroup && continuesStroke(lastGroup, entry)) lastGroup.push(entry);
    else groups.push([entry]);
  }
  return groups;
}

function describePart(scope, giver) {
  if (scope === "tree") return giver ? `All of ${nameOf(giver)}` : "A whole tree";
  if (scope === "limb") return giver ? `A limb of ${nameOf(giver)}` : "A limb";
  if (scope === "ball") return giver ? `A stroke on ${nameOf(giver)}` : "A stroke";
  return `A limb or all of ${giver ? nameOf(giver) : "a tree"}`;
}

function describeAction(action, taker) {
  if (action === "join") return `belongs to ${taker ? nameOf(taker) : "another tree"}`;
  return action === "new" ? "is a tree of its own" : "is no tree";
}

class MarkList {
  // `onChange` is called once the labels follow the marks. `onVisit` gets an entry that the user wants to see.
  constructor(data, labels, { onChange, onVisit }) {
    this.commands = data.commands;
    this.labels = labels;
    this.onChange = onChange;
    this.onVisit = onVisit;
    this.steps = new Steps(data.cloud, () => this.refresh());
    this.earlierGroups = this.groupsInRecord(data.corrections);
    this.newGroups = [];

    byId("undo").onclick = () => this.steps.undo();
    byId("save").onclick = () => this.save();
    byId("open").onclick = () => byId("file").click();
    byId("file").onchange = async ({ target: input }) => {
      const text = await input.files[0].text();
      showHint(this.load(text));
      input.value = "";
    };
  }

  // These entries name no giver, as the trees that they took points from may be gone.
  groupsInRecord(corrections) {
    const entries = corrections.map(([row, whyLeftOut]) => ({ mark: Mark.read(row), whyLeftOut }));
    const groups = groupedByStroke(entries.filter((entry) => entry.mark));
    for (const [first] of groups) first.taker = this.takerInRecord(first.mark);
    return groups;
  }

  // Returns the tree that an earlier join went to. Points have moved since, so both of its places must agree on that.
  takerInRecord({ place, action, target }) {
    if (action !== "join" || !target.point.length) return null;
    const taker = this.labels.treeNamed(target);
    return taker === this.labels.hit(place)?.set.tree ? taker : null;
  }

  // The new marks that the saved file holds. One that is left out here must not take effect there.
  get marks() {
    return marksIn(this.newGroups.filter(([entry]) => !entry.whyLeftOut));
  }

  // Applies the stored steps to the labels, and shows them.
  refresh() {
    const steps = this.steps.inForce();
    this.labels.reset();
    this.newGroups = [];
    for (const { key, marks } of steps) {
      const entries = inOrderOfCommand(marks).map((mark) => ({ stepKey: key, ...applyAnyMark(this.labels, mark) }));
      this.newGroups.push(...groupedByStroke(entries));
    }

    const list = byId("marks");
    list.replaceChildren();
    for (const group of [...this.earlierGroups, ...this.newGroups]) this.addLine(list, group);
    list.scrollTop = list.scrollHeight;

    byId("undo").disabled = this.steps.all().length === 0;
    byId("save").disabled = steps.length === 0;
    byId("next-step").hidden = steps.length === 0;
    const { name } = fileOf(this.marks, this.commands.name);
    byId("commands").textContent = this.commands.text.replace("--corrections corrections.csv", `--corrections ${name}`);
    this.onChange();
  }

  addLine(list, group) {
    const { mark, stepKey, giver, taker, whyLeftOut } = group[0];
    const item = addElement(list, "li");

    const description = `${describePart(mark.scope, giver)} ${describeAction(mark.action, taker)}`;
    const visitButton = addElement(item, "button", description);
    visitButton.className = "place";
    visitButton.title = mark.row;
    visitButton.onclick = () => this.onVisit(group[0]);

    if (stepKey) {
      const deleteButton = addElement(item, "button", "×");
      deleteButton.className = "delete";
      deleteButton.ariaLabel = "Delete this mark";
      deleteButton.onclick = () => this.delete(group);
    }
    if (whyLeftOut || !stepKey) {
      const status = addElement(item, "small", whyLeftOut ? `Left out: ${whyLeftOut}` : "applied");
      status.className = whyLeftOut ? "why" : "";
    }
  }

  // A loaded file is one step, so the rest of it stays in its place.
  delete(group) {
    const { stepKey } = group[0];
    const restOfStep = this.newGroups.filter((other) => other !== group && other[0].stepKey === stepKey);
    this.steps.change(stepKey, marksIn(restOfStep));
  }

  save() {
    const { name, text } = fileOf(this.marks, this.commands.name);
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
    link.download = name;
    link.click();
  }

  // Returns those of a file's marks that aren't in the list.
  freshAmong(marks) {
    const listed = marksIn([...this.earlierGroups, ...this.newGroups]);
    const rows = new Set(listed.map((mark) => mark.row));
    // A foreign mark that was loaded before has become a report's own, with other names for its trees.
    const deedOf = (mark) => [mark.place, mark.action, mark.radius].join();
    const deeds = new Set(listed.filter((mark) => mark.round).map(deedOf));
    const wasRewritten = (mark) => mark.round !== this.labels.round && deeds.has(deedOf(mark));
    return marks.filter((mark) => !rows.has(mark.row) && !wasRewritten(mark));
  }

  // Adds a file's marks. Returns a hint for the user, which may be empty.
  load(text) {
    const { marks, fault } = readFile(text);
    if (fault) return fault;
    const fresh = this.freshAmong(marks);
    const rounds = new Set(fresh.map((mark) => mark.round));
    if (rounds.size > 1) return "Nothing was loaded: its rows are of several rounds. Give it to the command instead.";
    if (marksIn(this.earlierGroups).some((mark) => mark.round && rounds.has(mark.round))) {
      return "Nothing was loaded: its rows name the trees of an earlier report. Load it there.";
    }
    const strayCount = fresh.filter((mark) => !isOnPlot(this.labels, mark)).length;
    if (strayCount > fresh.length / 3) {
      const strays = `${strayCount} of its ${marks.length} rows lie on no point here`;
      return `Nothing was loaded: ${strays}. Is it another plot's file?`;
    }
    if (fresh.length) this.steps.add(fresh);
    const knownCount = marks.length - fresh.length;
    return knownCount ? `${knownCount} of its ${marks.length} rows were here already.` : "";
  }
}
