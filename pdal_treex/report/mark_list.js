// The list of marks: those in the cloud's record, then the new ones. It also undoes, saves and loads them.
// An entry is a `mark` with its outcome from `Labels.apply`. A new one also has the `stepKey` of the step that made it.
// A group is the entries of one line of the list: a single mark, or the balls of one stroke.
const nameOf = (tree) => (tree ? `tree ${tree.tree_id}` : "no tree");
const marksIn = (groups) => groups.flat().map((entry) => entry.mark);

function showHint(hint) {
  byId("hint").textContent = hint;
}

function continuesStroke(group, { mark, whyLeftOut }) {
  const previous = group.at(-1).mark;
  if (mark.scope !== "ball" || mark.radius !== previous.radius || mark.action === "new") return false;
  if (whyLeftOut || group[0].whyLeftOut) return false;
  // In a stroke that makes a tree, the later balls join the first.
  const strokeTarget = previous.action === "new" ? previous.place : previous.target;
  return mark.target.join() === strokeTarget.join();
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
    for (const [first] of groups) {
      if (first.mark.action === "join") first.taker = this.labels.treeAtTarget(first.mark.target);
    }
    return groups;
  }

  // The new marks, which the saved file holds.
  get marks() {
    return marksIn(this.newGroups);
  }

  // Applies the stored steps to the labels, and shows them.
  refresh() {
    const steps = this.steps.inForce();
    const outcomes = this.labels.replay(steps.flatMap((step) => step.marks));
    this.newGroups = [];
    for (const { key, marks } of steps) {
      const stepOutcomes = outcomes.splice(0, marks.length);
      const entries = marks.map((mark, i) => ({ mark, stepKey: key, ...stepOutcomes[i] }));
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

  // Adds a file's marks. Returns a hint for the user, which may be empty.
  load(text) {
    const { marks, fault } = readFile(text);
    if (fault) return fault;
    const knownRows = new Set([...marksIn(this.earlierGroups), ...this.marks].map((mark) => mark.row));
    const fresh = marks.filter((mark) => !knownRows.has(mark.row));
    const strayCount = fresh.filter((mark) => !this.labels.isOnPlot(mark)).length;
    if (strayCount > fresh.length / 3) {
      const strays = `${strayCount} of its ${marks.length} rows lie on no point here`;
      return `Nothing was loaded: ${strays}. Is it another plot's file?`;
    }
    if (fresh.length) this.steps.add(fresh);
    const knownCount = marks.length - fresh.length;
    return knownCount ? `${knownCount} of its ${marks.length} rows were here already.` : "";
  }
}
