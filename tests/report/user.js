// A user of the report's editor, who works within the page to spare the driver's round trips.
// Trees go by the ids that `correct` gives them, and 0 is no tree.
const allTrees = () => [...trees, ...editor.labels.newTrees];
const idOf = (tree) => allTrees().indexOf(tree) + 1;
const pixelOf = (place) => editor.scene.project(place).slice(0, 2);
const pointsOf = (set) => Array.from({ length: set.count }, (_, point) => ({ set, point }));
const pagePoints = editor.labels.sets.flatMap(pointsOf);
const firstPointOf = new Map();
pagePoints.forEach(({ set, point }, number) => point || firstPointOf.set(set, number));

function use(tool, scope) {
  for (const value of [tool, scope]) document.querySelector(`input[value=${value}]`).click();
  editor.lastTap = null; // No click is the second of a double click.
}

// Returns the nearest of the page's points that is over 15 cm from a place.
function nextTo(place) {
  let nearest = { distance: Infinity, place };
  for (const set of editor.labels.sets) {
    set.forEachWithin(place, 1, (point, distance) => {
      if (distance > 0.15 && distance < nearest.distance) nearest = { distance, place: set.placeOf(point) };
    });
  }
  return nearest.place;
}

// Returns the tree in whose colour each of the page's points is drawn.
function drawnTrees() {
  const ids = Array(pagePoints.length);
  for (const { part, tree } of editor.scene.clouds) {
    const id = idOf(tree);
    for (const point of part.points) ids[firstPointOf.get(part.set) + point] = id;
  }
  return ids;
}

window.user = {
  places: () => pagePoints.map(({ set, point }) => set.placeOf(point)),

  startAgain() {
    localStorage.clear();
    editor.list.refresh();
    byId("extent").value = "plot";
    editor.choose(trees[0]);
    editor.stage.update({ reframes: true });
  },

  choose: (id) => editor.chooseInPlace(allTrees()[id - 1]),
  anchorOf: (id) => editor.labels.anchorOf(allTrees()[id - 1]),
  delete: (line) => document.querySelectorAll("#marks .delete")[line]?.click(),
  undo: () => byId("undo").click(),
  load: (text) => editor.list.load(new TextEncoder().encode(text)),

  // Goes close enough to tell the point at a place from its neighbours.
  lookAt(place, pixelsPerMetre) {
    editor.scene.centre = place;
    editor.scene.scale = pixelsPerMetre;
  },

  click(place, tool, scope) {
    use(tool, scope);
    user.lookAt(place, 2000);
    editor.tap(...pixelOf(place));
  },

  stroke(places, tool, sliderPosition, pixelsPerMetre = 2000) {
    use(tool, "ball");
    byId("radius").value = sliderPosition;
    user.lookAt(places[0], pixelsPerMetre);
    const stroke = editor.beginStroke(...pixelOf(places[0]));
    for (const place of places.slice(1)) stroke?.move(...pixelOf(place));
    stroke?.end();
  },

  // Does one thing to the trees from `firstId` on. `draws` are five random numbers from 0 to 1.
  actAtRandom(deed, firstId, draws) {
    const oneOf = (list) => list[Math.floor(draws.pop() * list.length)];
    if (deed === "undo") return user.undo();
    if (deed === "delete") return user.delete(oneOf([...editor.list.newGroups.keys()]));

    const ids = allTrees().map(idOf).slice(firstId - 1);
    const giver = oneOf(ids);
    const isLeft = (id) => editor.labels.root(allTrees()[id - 1]) === allTrees()[id - 1];
    user.choose(oneOf(ids.filter((id) => id !== giver && isLeft(id))) ?? giver);
    // Marks crowd round the points that name trees and round earlier marks, where they can confuse each other.
    const ownPoints = pagePoints.filter(({ set, point }) => set.ownerOf(point) === allTrees()[giver - 1]);
    const { set, point } = oneOf(ownPoints) ?? pagePoints[0];
    const anchor = user.anchorOf(giver);
    const lastPlace = editor.list.marks.at(-1)?.place ?? anchor;
    const place = oneOf([set.placeOf(point), nextTo(anchor), nextTo(lastPlace)]);

    const [scope, tool] = deed.split(" ");
    if (scope !== "ball") return user.click(place, tool, scope);
    const path = [0, 0.3, 0.6, 0.9].map((rise) => [place[0], place[1], place[2] + rise]);
    return user.stroke(path, tool, oneOf([2, 3, 4]), 200);
  },

  // Returns the saved file, the list, what is drawn, and what each saved limb or ball did on the page.
  outcome() {
    const { labels, list } = editor;
    const outcome = {
      file: fileOf(list.marks, "").text,
      lines: [...document.querySelectorAll("#marks li")].map((line) => line.textContent.replace("×", " ").trim()),
      drawn: drawnTrees(),
      parts: [],
    };
    const owners = () => pagePoints.map(({ set, point }) => set.ownerOf(point));
    const marks = list.marks;
    labels.reset();
    for (const mark of marks) {
      const before = owners();
      const { giver, taker } = labels.apply(mark);
      if (mark.scope === "tree") continue;
      const after = owners();
      const numbers = [...before.keys()];
      const given = numbers.filter((number) => before[number] !== after[number]);
      const inGiver = mark.scope === "limb" ? numbers.filter((number) => labels.root(before[number]) === giver) : [];
      outcome.parts.push({ ...mark, taker, given, inGiver });
    }
    for (const part of outcome.parts) part.taker = idOf(labels.root(part.taker));
    list.refresh();
    return outcome;
  },
};
