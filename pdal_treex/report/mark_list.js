// The list of marks: those in the cloud's record, then the new ones. It also undoes, saves and loads them.
// An entry is a `mark` and its outcome, from `applyAnyMark`. A new one also has the `stepKey` of the step that made it.
// A group is the entries of one line of the list: a single mark, or the balls of one stroke.
const marksIn = (groups) => groups.flat().map((entry) => entry.mark);
const rowCount = (count) => (count === 1 ? "1 row" : `${formatNumber(count)} rows`);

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

class MarkList {
  // `onChange` is called once the labels follow the marks. `onVisit` gets an entry that the user wants to see.
  constructor(data, labels, { onChange, onVisit }) {
    this.commands = data.commands;
    this.labels = labels;
    this.onChange = onChange;
    this.onVisit = onVisit;
    this.steps = new Steps(data.cloud, () => this.refresh());
    this.earlierGroups = groupsInRecord(data.corrections, labels);
    this.newGroups = [];
    this.buttons = new ArrowGroup(byId("marks"), "button");

    byId("undo").onclick = () => this.steps.undo();
    byId("save").onclick = () => this.save();
    byId("open").onclick = () => byId("file").click();
    byId("file").onchange = async ({ target: input }) => {
      const [file] = input.files;
      if (!file) return;
      showHint(this.load(new Uint8Array(await file.arrayBuffer())));
      input.value = ""; // The same file can then be chosen again.
    };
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

    this.showGroups();
    byId("undo").disabled = this.steps.all().length === 0;
    byId("save").disabled = steps.length === 0;
    byId("next-step").hidden = steps.length === 0;
    const { name } = fileOf(this.marks, this.commands.name);
    byId("commands").textContent = this.commands.text.replace("--corrections corrections.csv", `--corrections ${name}`);
    this.onChange();
  }

  showGroups() {
    const groups = [...this.earlierGroups, ...this.newGroups];
    const statuses = statusesOf(groups);
    this.buttons.refill((list) => {
      groups.forEach((group, i) => this.addLine(list, group, statuses[i]));
      list.scrollTop = list.scrollHeight;
    });
  }

  addLine(list, group, status) {
    const [entry] = group;
    const item = addElement(list, "li");

    const visitButton = addElement(item, "button", describeMark(entry));
    visitButton.className = "place";
    visitButton.title = "Show its place";
    visitButton.onclick = () => this.onVisit(entry);

    if (entry.stepKey) {
      const deleteButton = addElement(item, "button", "×");
      deleteButton.className = "delete";
      deleteButton.ariaLabel = "Delete this mark";
      deleteButton.onclick = () => this.delete(group);
    }
    if (status.text) addElement(item, "small", status.text).className = status.isWarning ? "why" : "";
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

  // Throws a FileFault unless the page can show what these marks from a file do.
  checkLoadable(marks) {
    const rounds = new Set(marks.map((mark) => mark.round));
    if (marksIn(this.earlierGroups).some((mark) => mark.round && rounds.has(mark.round))) {
      throw new FileFault("its rows name the trees of an earlier report. Load it there.");
    }
    // Another report's rows name the trees as the rows before have left them, and only the command can work out limbs.
    const laterBatches = batchesOf(marks).slice(1);
    if (laterBatches.some(([{ round }]) => round && round !== this.labels.round)) {
      throw new FileFault("its rows are of several rounds. Give it to pdal-treex correct instead.");
    }
    const strayCount = marks.filter((mark) => !isOnPlot(this.labels, mark)).length;
    if (strayCount > marks.length / 3) {
      const strays = `${strayCount} of its ${rowCount(marks.length)}`;
      throw new FileFault(`no point lies at ${strays}. Is it another plot's file?`);
    }
  }

  // Adds the marks in a file's bytes. Returns a hint that says how that went.
  load(bytes) {
    try {
      const marks = readMarks(bytes);
      const holding = inOrderOfCommand(marks);
      const fresh = this.freshAmong(holding);
      this.checkLoadable(fresh);
      if (fresh.length) this.steps.add(fresh);

      const sentences = [`Loaded ${rowCount(fresh.length)}.`];
      if (fresh.length < holding.length) sentences.push(`The list had ${holding.length - fresh.length} already.`);
      if (holding.length < marks.length) sentences.push(`Later rows replace ${marks.length - holding.length} more.`);
      return sentences.join(" ");
    } catch (fault) {
      if (fault instanceof FileFault) return `Nothing was loaded: ${fault.message}`;
      throw fault;
    }
  }
}
