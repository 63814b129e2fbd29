// The card in which trees are corrected: what a click or a stroke in the 3D view means.
const DOUBLE_CLICK = 500; // Milliseconds.
const BRUSH_RADII = [0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 5]; // Metres, for each position of the slider.
const ZOOM_STEP = 1.4;
const VISIT_REACH = 4; // Metres round a mark that are shown when it is clicked in the list.
const IGNORED_STROKE = { move() {}, end() {}, cancel() {} };

const checkedValue = (name) => document.querySelector(`[name=${name}]:checked`).value;

class Editor {
  // `onChoose` is called when the user chooses one of the table's trees here.
  constructor(trees, data, onChoose) {
    this.onChoose = onChoose;
    this.pointer = null; // Its pixel, and the name of the tree that it is on.
    this.lastTap = null;
    this.keepsCamera = false;
    this.scene = Scene.make(data.units, (pen) => this.drawOverlay(pen));
    byId("editor").hidden = !this.scene;
    byId("to-editor").hidden = !this.scene;
    byId("no-scene").hidden = Boolean(this.scene);
    if (!this.scene) return;

    const round = nameFrom("r", `${data.cloud} ${data.corrections.length}`);
    this.labels = new Labels(trees, data.treeless, data.units, round);
    this.stage = new Stage(this.scene, this.labels);
    this.list = new MarkList(data, this.labels, {
      onChange: () => this.followMarks(),
      onVisit: (entry) => this.visit(entry),
    });
    this.scene.listen({
      tap: (x, y) => this.tap(x, y),
      stroke: (x, y) => this.beginStroke(x, y),
      hover: (x, y) => this.hover(x, y),
    });
    byId("closer").onclick = () => this.scene.zoom(ZOOM_STEP);
    byId("farther").onclick = () => this.scene.zoom(1 / ZOOM_STEP);
    byId("radius").oninput = () => this.showBrushSize();

    this.showBrushSize();
    this.list.refresh();
    this.stage.update({ reframes: true });
  }

  // What a click does: "choose", "hide", or one of the ACTIONS.
  get tool() {
    return checkedValue("tool");
  }

  get scope() {
    return checkedValue("scope");
  }

  get radius() {
    return BRUSH_RADII[byId("radius").value];
  }

  get isBrushing() {
    return this.scope === "ball" && ACTIONS.includes(this.tool);
  }

  showBrushSize() {
    byId("brush-size").textContent = `${this.radius} m`;
  }

  choose(tree) {
    if (!this.scene) return;
    const { stage, keepsCamera } = this;
    stage.chosen = tree;
    stage.update({ reframes: !keepsCamera && stage.extent !== "plot" });
    if (!keepsCamera) {
      stage.bringChosenIntoView();
      showHint("");
    }
    this.describeChosen();
  }

  describeChosen() {
    const taker = this.takerFor("join");
    byId("taker").textContent = taker ? nameOf(taker) : "the chosen tree";
    byId("chosen-note").textContent = noteOnChosen(this.stage);
  }

  // Chooses a tree on the whole page, but leaves the camera where it is.
  chooseInPlace(tree) {
    this.keepsCamera = true;
    if (tree.isNew) this.choose(tree); // It has no row yet, so only the view knows it.
    else this.onChoose(tree);
    this.keepsCamera = false;
  }

  followMarks() {
    const { stage, labels } = this;
    const { chosen } = stage;
    if (chosen?.isNew) {
      // Each replay of the marks makes their new trees again, and the chosen one may be gone.
      stage.chosen = labels.newTrees.find((tree) => tree.name === chosen.name) ?? null;
      const successor = stage.chosen ? null : labels.treeStandingNear([chosen.x, chosen.y], Infinity);
      if (successor) {
        this.chooseInPlace(successor);
        stage.bringChosenIntoView();
      }
    }
    stage.update();
    this.describeChosen();
  }

  // Shows the place of one of the list's entries, and the tree that it is about.
  visit({ mark, giver, taker }) {
    const { labels } = this;
    const [x, y] = mark.place;
    const party = [labels.root(taker), giver].find((tree) => tree && !tree.isGone);
    const tree = party ?? labels.treeStandingNear(mark.place, FARTHEST_NEIGHBOUR);
    if (tree) this.chooseInPlace(tree);
    const reach = Math.max(VISIT_REACH, tree ? labels.distance(tree, { x, y }) : 0);
    const shifted = (metres) => mark.place.map((value, axis) => value + metres / labels.units[axis]);
    this.scene.frame(shifted(-reach), shifted(reach));
  }

  hover(x, y) {
    this.pointer = isNaN(x) ? null : { x, y };
    cancelAnimationFrame(this.pendingHover);
    this.pendingHover = requestAnimationFrame(() => {
      const picked = this.pointer && this.scene.pick(x, y);
      if (picked) this.pointer.name = nameOf(picked.tree);
      this.scene.drawOverlay();
    });
  }

  // Notes a click, and says whether it is the second of a double click. That would mark what the first has laid bare.
  isSecondClick(x, y) {
    const previous = this.lastTap;
    const tap = { x, y, time: performance.now(), tool: this.tool, scope: this.scope };
    this.lastTap = tap;
    if (!previous || previous.tool !== tap.tool || previous.scope !== tap.scope) return false;
    return tap.time - previous.time < DOUBLE_CLICK && Math.hypot(x - previous.x, y - previous.y) < MOUSE_WOBBLE;
  }

  tap(x, y) {
    const picked = this.scene.pick(x, y);
    if (!picked || this.isBrushing || this.isSecondClick(x, y)) return;
    showHint("");
    if (this.tool === "hide") this.hide(picked.tree);
    else if (this.tool !== "choose") this.mark(picked, this.tool, this.scope);
    else if (picked.tree) this.chooseInPlace(picked.tree);
  }

  hide(tree) {
    if (tree && tree === this.stage.redTree) showHint("The chosen tree stays in view. Choose another one to hide it.");
    else this.stage.toggleHidden(tree);
  }

  // Returns the tree that gets what an action takes, or null.
  takerFor(action) {
    return action === "join" ? this.labels.root(this.stage.chosen) : null;
  }

  // Says whether an action can be done to a tree. If not, it tells the user why.
  canMark(tree, action) {
    const taker = this.takerFor(action);
    if (action === "join" && !taker) {
      showHint("Choose the tree that it belongs to first.");
      return false;
    }
    if (action !== "new" && tree === taker) {
      showHint(tree ? "That is the chosen tree. Click what belongs to it." : "That is no tree already.");
      return false;
    }
    return true;
  }

  // Marks a picked point's limb or tree. `owner` is the tree that it had before any whole tree was joined or removed.
  mark({ place, tree, owner }, action, scope) {
    if (!this.canMark(tree, action)) return;
    if (scope === "tree" && action === "join" && !owner) {
      showHint("That has no tree. Take its limb, or use the brush.");
      return;
    }
    const { labels } = this;
    const taker = this.takerFor(action);
    // On a whole tree, "new" can only undo a join. Anywhere else it grows a tree from the click.
    const undoesJoin = action === "new" && owner !== tree;
    if (scope === "tree" && (action !== "new" || undoesJoin)) {
      const giver = undoesJoin ? owner : (tree ?? owner);
      const anchor = labels.anchorOf(giver);
      const hasZ = anchor.length === 3;
      this.list.steps.add([labels.markFor({ place: hasZ ? anchor : place, action, scope, giver, taker })]);
    } else {
      this.list.steps.add([labels.markFor({ place, action, scope: "limb", giver: tree, taker })]);
    }
  }

  // Returns what follows the pointer, for `listenForGestures`. A drag that begins on nothing to paint gets null, and so
  // turns the view.
  beginStroke(x, y) {
    if (!this.isBrushing) return null;
    const action = this.tool;
    const start = this.scene.pick(x, y);
    if (!start) return null;
    if (this.isSecondClick(x, y)) return IGNORED_STROKE;
    if (!this.canMark(start.tree, action)) return null;

    showHint("");
    const taker = this.takerFor(action);
    const stroke = new Stroke(this.stage, { action, taker, radius: this.radius, start, pixel: { x, y } });
    return {
      move: (toX, toY) => {
        this.pointer = { x: toX, y: toY };
        stroke.moveTo(toX, toY);
        this.scene.drawOverlay();
      },
      end: () => this.endStroke(stroke.marks),
      cancel: () => this.list.refresh(),
    };
  }

  endStroke(marks) {
    this.list.steps.add(marks);
    if (marks[0].action !== "new") return;
    this.chooseInPlace(this.labels.newTrees.at(-1));
    document.querySelector("[name=tool][value=join]").checked = true;
    showHint("The new tree is chosen, so further strokes add to it.");
  }

  drawOverlay(pen) {
    const { list, pointer } = this;
    drawChosenMarker(pen, this.stage);
    pen.strokeStyle = INK;
    list.newGroups.forEach(([entry], i) => this.drawBadge(pen, entry, list.earlierGroups.length + i + 1));
    if (pointer && this.isBrushing) {
      traceCircle(pen, pointer.x, pointer.y, this.radius * this.scene.scale);
      pen.stroke();
    }
    const tooltip = byId("hovered");
    tooltip.hidden = !pointer?.name;
    if (pointer?.name) {
      tooltip.textContent = pointer.name;
      tooltip.style = `left: ${pointer.x + 14}px; top: ${pointer.y + 10}px`;
    }
  }

  // Draws a mark's number in the list at its place. A limb also gets a line to the tree that takes it.
  drawBadge(pen, { mark, taker, whyLeftOut }, number) {
    const { scene } = this;
    const [x, y, depth] = scene.project(mark.place);
    if (whyLeftOut || Math.abs(depth) > 2 * scene.reach) return;
    if (taker && mark.scope === "limb") drawLine(pen, INK, [x, y], scene.project([taker.x, taker.y, mark.place[2]]));
    traceCircle(pen, x, y, 9);
    pen.stroke();
    pen.fillStyle = "#fffd";
    pen.fill();
    pen.fillStyle = INK;
    pen.textAlign = "center";
    pen.fillText(number, x, y + 1);
  }
}
