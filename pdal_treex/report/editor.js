// The card in which trees are corrected: what a click or a stroke in the 3D view means.
const DOUBLE_CLICK = 500; // Milliseconds.
const checked = (name) => document.querySelector(`[name=${name}]:checked`).value;
const say = (hint) => (byId("hint").textContent = hint);

class Editor {
  constructor(trees, data, onChoose) {
    Object.assign(this, { onChoose, pictured: trees.filter((tree) => tree.picture), pointer: null, lastTap: null });
    this.scene = Scene.make(data.units, (pen) => this.drawOver(pen));
    byId("editor").hidden = !this.scene;
    byId("no-scene").hidden = Boolean(this.scene);
    if (!this.scene) return;
    this.labels = new Labels(trees, data.treeless, data.units);
    this.stage = new Stage(this.scene, this.labels);
    this.list = new MarkList(data, this.labels, () => this.followMarks(), (entry) => this.visit(entry));
    this.scene.listen({ tap: (x, y) => this.tap(x, y), stroke: (x, y) => this.beginStroke(x, y), hover: (x, y) => this.hover(x, y) });
    byId("closer").onclick = () => this.scene.zoom(1.4);
    byId("farther").onclick = () => this.scene.zoom(1 / 1.4);
    byId("radius").oninput = () => (byId("brush-size").textContent = `${this.radius} m`);
    byId("radius").oninput();
    this.list.refresh();
    this.stage.look(true);
  }

  get radius() {
    return [0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 5][byId("radius").value];
  }

  get isBrushing() {
    return checked("scope") === "ball" && ["join", "new", "none"].includes(checked("tool"));
  }

  choose(tree, framing = !this.keepsCamera) {
    if (!this.scene) return;
    this.stage.chosen = tree;
    byId("taker").textContent = nameOf(tree);
    this.stage.look(framing && this.stage.extent !== "plot");
  }

  // A new tree has no row yet, so only the view knows it.
  chooseInPlace(tree) {
    this.keepsCamera = true;
    if (tree.isNew) this.choose(tree);
    else this.onChoose(tree);
    this.keepsCamera = false;
  }

  // Each replay of the marks makes their new trees again.
  followMarks() {
    const { chosen } = this.stage, same = (tree) => tree.tree_id === chosen.tree_id;
    if (chosen?.isNew) this.choose(this.labels.newTrees.find(same) ?? this.labels.standingAt([chosen.x, chosen.y], Infinity) ?? null, false);
    else this.stage.look();
  }

  visit({ mark, giver, taker }) {
    const tree = this.labels.root(taker ?? null) ?? giver ?? this.labels.standingAt(mark.place, 30);
    if (tree) this.chooseInPlace(tree);
    this.scene.frame(...[-4, 4].map((metres) => mark.place.map((value, axis) => value + metres / this.labels.units[axis])));
  }

  hover(x, y) {
    this.pointer = isNaN(x) ? null : { x, y };
    cancelAnimationFrame(this.hovering);
    this.hovering = requestAnimationFrame(() => {
      const found = this.pointer && this.scene.pick(x, y);
      if (found) this.pointer.name = nameOf(found.tree);
      this.scene.drawOverlay();
    });
  }

  // The second click of a double click would mark what the first has laid bare.
  isRepeat(x, y) {
    const last = this.lastTap;
    this.lastTap = { x, y, time: performance.now(), tool: checked("tool") + checked("scope") };
    return last?.tool === this.lastTap.tool && this.lastTap.time - last.time < DOUBLE_CLICK && Math.hypot(x - last.x, y - last.y) < TAP_TRAVEL;
  }

  tap(x, y) {
    const found = this.scene.pick(x, y), tool = checked("tool");
    if (!found || this.isBrushing || this.isRepeat(x, y)) return;
    say("");
    if (tool === "hide") this.stage.toggle(found.tree);
    else if (tool !== "choose") this.mark(found, tool, checked("scope"));
    else if (found.tree) this.chooseInPlace(found.tree);
  }

  // For `join`, the point that names the chosen tree. Null if it can take nothing.
  target(action) {
    if (action !== "join") return [];
    const { chosen } = this.stage, taker = chosen && this.labels.root(chosen);
    if (taker) return this.labels.anchorOf(taker) ?? [taker.x, taker.y];
    say("Choose the tree that it belongs to first.");
    return null;
  }

  // `owner` is the tree that the point had before any whole tree was joined or removed.
  mark({ place, tree, owner }, action, scope) {
    const target = this.target(action), isParted = action === "new" && owner !== tree;
    if (!target) return;
    if (action !== "new" && tree === (action === "join" ? this.labels.root(this.stage.chosen) : null))
      return say(tree ? "That is the chosen tree. Click what belongs to it." : "That is no tree already.");
    if (scope === "tree" && action === "join" && !owner) return say("That has no tree. Take its limb, or use the brush.");
    const isWhole = scope === "tree" && (action !== "new" || isParted);
    this.list.steps.add([isWhole ? new Mark(this.labels.anchorOf(isParted ? owner : tree ?? owner) ?? place, action, "tree", target)
      : new Mark(place, action, "limb", target)]);
  }

  // A stroke stays on the tree that it begins on, and near its last ball. One that begins on nothing turns the view.
  beginStroke(x, y) {
    if (!this.isBrushing) return null;
    const { labels, radius, stage } = this, marks = [], taker = checked("tool") === "join" ? labels.root(stage.chosen) : null;
    let action = checked("tool"), last = { x, y };
    const first = this.scene.pick(x, y, (tree) => action === "new" || tree !== taker);
    let target = first && this.target(action);
    if (!target) return null;
    if (this.isRepeat(x, y)) return { move() {}, end() {}, cancel() {} };
    const paint = (place) => {
      marks.push(new Mark(place, action, "ball", target, radius));
      labels.apply(marks.at(-1));
      if (action === "new") [action, target] = ["join", marks[0].place];
      stage.look();
    };
    const isNear = (place) => Math.hypot(...place.map((value, axis) => (value - marks.at(-1).place[axis]) * labels.units[axis])) < 3 * radius + 0.5;
    say("");
    paint(first.place);
    return {
      move: (x, y) => {
        this.pointer = { x, y };
        const isDue = Math.hypot(x - last.x, y - last.y) > radius * this.scene.scale / 2;
        const next = isDue && this.scene.pick(x, y, (tree) => tree === first.tree, isNear);
        if (next) {
          last = { x, y };
          paint(next.place);
        }
        this.scene.drawOverlay();
      },
      end: () => this.endStroke(marks),
      cancel: () => this.list.refresh(),
    };
  }

  endStroke(marks) {
    this.list.steps.add(marks);
    if (marks[0].action !== "new") return;
    this.chooseInPlace(this.labels.newTrees.at(-1));
    document.querySelector("[name=tool][value=join]").checked = true;
    say("The new tree is chosen, so further strokes add to it.");
  }

  drawOver(pen) {
    const { scene, pointer } = this, ring = (x, y, radius) => {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.stroke();
    };
    pen.strokeStyle = INK;
    this.list.entries.forEach(([{ mark, taker, why }], number) => {
      const [x, y, depth] = scene.project(mark.place);
      if (Math.abs(depth) > 2 * scene.reach || why) return;
      if (taker && mark.scope === "limb") line(pen, INK, x, y, ...scene.project([taker.x, taker.y, mark.place[2]]).slice(0, 2));
      pen.fillStyle = "#fffd";
      ring(x, y, 9);
      pen.fill();
      Object.assign(pen, { fillStyle: INK, textAlign: "center" }).fillText(this.list.earlier.length + number + 1, x, y + 1);
    });
    if (pointer && this.isBrushing) ring(pointer.x, pointer.y, this.radius * scene.scale);
    byId("hovered").hidden = !pointer?.name;
    if (pointer?.name) Object.assign(byId("hovered"), { textContent: pointer.name, style: `left: ${pointer.x + 14}px; top: ${pointer.y + 10}px` });
  }
}
