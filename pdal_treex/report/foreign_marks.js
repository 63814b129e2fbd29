// Marks that weren't made in this report: rows of version 1, and those of another round.
// The page can't tell all that the command would do with them. So it makes a mark of its own of each, and shows and
// saves that one.
const FOOT_RADIUS = 2; // Metres in plan within which a mark without a scope may name a tree by its foot.
const FOOT_HEIGHT = 2.5; // Metres above or below that foot.
// corrections/stem_map.py has the same five numbers.
const STEM_TOP = 2; // Metres. A place on a stem below this height names the whole tree.
const ON_A_POINT = 0.09; // Metres. A place so near a point was clicked on it.
const BARK = 0.1; // Metres by which a place may lie outside a stem's radius.
const LEAN = 0.2; // Run over rise. A stem may stray so far from where it is at breast height.
const CROWN_OFFSET = 1.75; // Metres that a crown's middle may lie from where another measure puts it.

// Says whether a mark can be meant for this plot.
function isOnPlot(labels, { place, scope }) {
  if (labels.hit(place)) return true;
  const [x, y, z] = place;
  const standing = scope ? null : labels.treeStandingNear(place, FOOT_RADIUS);
  if (standing && Math.abs(z - standing.groundZ) * labels.units[2] < FOOT_HEIGHT) return true;
  // Not every tree has its points on the page.
  return labels.trees.some((tree) => !tree.picture && labels.distance(tree, { x, y }) < tree.crown_diameter_m);
}

// Splits marks into runs of one round each. Rows of version 1 count as a round.
function batchesOf(marks) {
  const batches = [];
  for (const mark of marks) {
    if (batches.at(-1)?.[0].round === mark.round) batches.at(-1).push(mark);
    else batches.push([mark]);
  }
  return batches;
}

// Returns the marks that the command applies, in its order. In a run of rows of version 1, a later one overrules an
// earlier one about the same thing, and new trees without a scope come first.
function inOrderOfCommand(marks) {
  return batchesOf(marks).flatMap((batch) => {
    if (batch[0].round) return batch;
    const lastBySubject = new Map(batch.map((mark) => [subjectOf(mark), mark]));
    const holding = batch.filter((mark) => lastBySubject.get(subjectOf(mark)) === mark);
    const comesFirst = (mark) => mark.action === "new" && !mark.scope;
    return [...holding.filter(comesFirst), ...holding.filter((mark) => !comesFirst(mark))];
  });
}

// Returns the tree on whose stem a mark lies, below STEM_TOP, or undefined. Its foot will do where no stem shows.
function treeWithStemAt(labels, { place, action }) {
  const [x, y, z] = place;
  function isOnStemOf(tree) {
    const rise = (z - tree.groundZ) * labels.units[2];
    const showsNoStem = tree.dbh_m === null && action !== "new";
    const radius = showsNoStem ? CROWN_OFFSET : (tree.dbh_m ?? 0) / 2;
    const reach = radius + BARK + Math.max(BARK, LEAN * Math.abs(rise - BREAST_HEIGHT));
    return rise > -HIT && rise < STEM_TOP && labels.distance(tree, { x, y }) <= reach;
  }
  const hit = labels.hit(place);
  const wasClicked = hit !== null && hit.distance <= ON_A_POINT;
  if (wasClicked) return hit.owner && isOnStemOf(hit.owner) ? hit.owner : undefined;
  return labels.treeStandingNear(place, Infinity, [...labels.trees, ...labels.newTrees].filter(isOnStemOf));
}

// Returns the scope, the giver and the taker of a row of version 1. Its places name the trees that have them now.
function plainPartiesTo(labels, mark) {
  const { point } = mark.target;
  let taker = null;
  if (point.length === 2) taker = labels.treeStandingNear(point, FARTHEST_TARGET);
  if (point.length === 3) taker = labels.hit(point)?.owner;

  const treeByStem = mark.scope ? undefined : treeWithStemAt(labels, mark);
  if (treeByStem) return { scope: "tree", giver: treeByStem, taker };
  const scope = mark.scope || "limb";
  return { scope, giver: labels.giverFor(scope, labels.hit(mark.place)?.owner), taker };
}

// Applies a mark of any origin. Returns what `Labels.apply` does, and the `mark` that stands for it from now on.
function applyAnyMark(labels, mark) {
  if (mark.round === labels.round) return { mark, ...labels.apply(mark) };
  const parties = mark.round ? labels.partiesTo(mark) : plainPartiesTo(labels, mark);
  const leftOut = (whyLeftOut) => ({ mark, ...parties, whyLeftOut });
  if (parties.giver === undefined) {
    if (!isOnPlot(labels, mark)) return leftOut(NO_POINT);
    return leftOut("This page has no point of its tree. Give its file to pdal-treex correct instead.");
  }
  if (mark.action === "join" && !parties.taker) return leftOut(NO_TAKER);
  const newName = mark.target.name || nameFrom("n", mark.row);
  const ownMark = labels.markFor({ ...mark, ...parties, newName });
  return { mark: ownMark, ...labels.apply(ownMark) };
}
