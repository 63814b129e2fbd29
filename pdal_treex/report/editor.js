// The card in which trees are looked at in 3D and corrected.
const NEIGHBOURLY = 1.5; // Metres between two crowns.
const NO_TREE = [0.75, 0.75, 0.73];
const WOOD = "#7a4520", LEAF = "#86c86a";
const ACTIONS = { join: "Belongs to tree", new: "A tree of its own", none: "No tree" };
const rgb = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16) / 255);

class Editor {
  constructor(trees, { units, treeless, corrections, commands, points }, onChoose) {
    Object.assign(this, { trees, units, treeless, onChoose, chosen: null, pictured: trees.filter((tree) => tree.picture) });
    this.scene = Scene.make(units, (cloud, place) => this.click(cloud.tree, place), (pen) => this.drawMarks(pen));
    byId("editor").hidden = !this.scene;
    byId("no-scene").hidden = Boolean(this.scene);
    if (!this.scene) return;
    this.marks = new Marks(`${points} ${treeless[0]?.foot}`, corrections, () => this.showMarks());
    byId("commands").textContent = commands;
    byId("extent").onchange = () => this.look();
    byId("colours").hidden = !this.pictured.some((tree) => "wood" in tree.picture);
    byId("colouring").onchange = () => this.look(false);
    byId("undo").onclick = () => this.marks.undo();
    byId("save").onclick = () => this.marks.save();
    byId("open").onclick = () => byId("file").click();
    byId("file").onchange = async ({ target }) => {
      byId("hint").textContent = this.marks.load(await target.files[0].text()) ?? "";
      target.value = "";
    };
    byId("closer").onclick = () => this.scene.zoom(1.4);
    byId("farther").onclick = () => this.scene.zoom(1 / 1.4);
    this.showMarks();
    this.look();
  }

  choose(tree) {
    this.chosen = tree;
    if (!this.scene) return;
    byId("taker").textContent = `tree ${tree.tree_id}`;
    byId("swatch").style.background = tree.colour;
    this.look(!this.keepsCamera && byId("extent").value !== "plot");
  }

  apart(a, b) {
    return Math.hypot(a.x - b.x, a.y - b.y) * this.units[0];
  }

  look(framing = true) {
    const { chosen } = this, extent = chosen ? byId("extent").value : "plot", radius = (tree) => tree.crown_diameter_m / 2;
    const isNear = (tree) => this.apart(tree, chosen) < radius(tree) + radius(chosen) + NEIGHBOURLY;
    const shown = this.pictured.filter((tree) => extent === "plot" || tree === chosen || (extent === "near" && isNear(tree)));
    const clouds = shown.flatMap((tree) => {
      const fade = extent === "plot" || tree === chosen ? 0 : 0.5, weight = tree === chosen ? 1.3 : 1;
      return this.partsOf(tree).map(([picture, colour]) => ({ tree, picture, colour: rgb(colour).map((own) => own + fade * (1 - own)), weight }));
    });
    const rest = extent === "plot" ? this.treeless : extent === "near" ? this.treelessNear(chosen, radius(chosen) + 2 * NEIGHBOURLY) : [];
    this.scene.show([...clouds, ...rest.map((picture) => ({ picture, colour: NO_TREE, weight: 0.8 }))]);
    if (framing) this.frame(extent === "plot" ? shown : [chosen]);
  }

  // Pictures with their colours. A tree's wood comes first among its points.
  partsOf({ picture, colour }) {
    const colouring = byId("colouring").value;
    if (colouring === "trees") return [[picture, colour]];
    const words = (picture.words ??= wordsOf(picture.cloud)), end = 3 * picture.wood;
    const [wood, leaves] = (picture.parts ??= [words.subarray(0, end), words.subarray(end)].map((own) => ({ foot: picture.foot, words: own })));
    return colouring === "bare" ? [[wood, colour]] : [[wood, WOOD], [leaves, LEAF]];
  }

  treelessNear(tree, metres) {
    return this.treeless.map((block) => {
      const words = (block.words ??= wordsOf(block.cloud)), kept = [];
      const [x, y] = [tree.x, tree.y].map((value, i) => 100 * (value - block.foot[i]) * this.units[i]);
      for (let i = 0; i < words.length; i += 3)
        if (Math.hypot(words[i] - x, words[i + 1] - y) < 100 * metres) kept.push(words[i], words[i + 1], words[i + 2]);
      return { foot: block.foot, words: Int16Array.from(kept) };
    });
  }

  frame(trees) {
    const [across, , up] = this.units, corners = trees.flatMap((tree) => {
      const radius = tree.crown_diameter_m / 2 / across;
      return [[tree.x - radius, tree.y - radius, tree.z], [tree.x + radius, tree.y + radius, tree.z + tree.height_m / up]];
    });
    for (const { foot, cloud } of corners.length ? [] : this.treeless)
      for (const point of unpack(cloud, 3, 100).slice(0, 3000)) corners.push(point.map((value, i) => foot[i] + value / this.units[i]));
    const end = (pick) => [0, 1, 2].map((i) => corners.reduce((best, corner) => pick(best, corner[i]), corners[0][i]));
    if (corners.length) this.scene.frame(end(Math.min), end(Math.max));
  }

  click(tree, place) {
    const tool = document.querySelector("[name=tool]:checked").value, { chosen } = this;
    byId("hint").textContent = "";
    if (tool === "choose") {
      this.keepsCamera = true;
      if (tree) this.onChoose(tree);
      this.keepsCamera = false;
    } else if (tool === "join" && (!chosen || (tree === chosen && byId("whole-tree").checked))) {
      byId("hint").textContent = "Choose the tree that it belongs to first.";
    } else {
      // The foot of a stem stands for its whole tree.
      const whole = tree && tool !== "new" && byId("whole-tree").checked;
      this.marks.add(whole ? [tree.x, tree.y, tree.z + 1.3 / this.units[2]] : place, tool, tool === "join" ? [chosen.x, chosen.y] : []);
    }
  }

  parsed(row) {
    const [x, y, z, action, ...target] = row.split(","), at = { x: +target[0], y: +target[1] };
    const nearest = (a, b) => (this.apart(b, at) < this.apart(a, at) ? b : a);
    this.takers ??= new Map();
    if (action === "join" && this.trees.length && !this.takers.has(row)) this.takers.set(row, this.trees.reduce(nearest));
    return { place: [+x, +y, +z], action, taker: this.takers.get(row) };
  }

  showMarks() {
    const list = byId("marks"), { rows, applied, history } = this.marks;
    list.replaceChildren();
    for (const row of rows) {
      const { action, taker } = this.parsed(row), item = add(list, "li", `${ACTIONS[action]} ${taker?.tree_id ?? ""}`);
      if (applied.includes(row)) add(item, "small", "applied");
      Object.assign(add(item, "button", "×"), { ariaLabel: "Delete this mark", onclick: () => this.marks.remove(row) });
    }
    list.scrollTop = list.scrollHeight;
    byId("undo").disabled = !history.length && !this.marks.unapplied().length;
    byId("save").disabled = !rows.length && !applied.length;
    byId("next-step").hidden = byId("save").disabled;
    this.scene.drawSoon();
  }

  drawMarks(pen) {
    this.marks.rows.forEach((row, number) => {
      const { place, action, taker } = this.parsed(row), [x, y, depth] = this.scene.project(place);
      if (Math.abs(depth) > 2 * this.scene.reach) return;
      pen.globalAlpha = this.marks.applied.includes(row) ? 0.5 : 1;
      if (taker) line(pen, INK, x, y, ...this.scene.project([taker.x, taker.y, place[2]]).slice(0, 2));
      pen.fillStyle = taker?.colour ?? (action === "new" ? GREEN : FAINT);
      pen.strokeStyle = INK;
      pen.beginPath();
      pen.arc(x, y, 9, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
      Object.assign(pen, { fillStyle: "#fff", textAlign: "center" });
      pen.fillText(number + 1, x, y + 1);
    });
    pen.globalAlpha = 1;
  }
}
