// The marks of earlier rounds, from the cloud's record, as entries of the list.
const OVERRULED = "A later mark replaces it.";
// The command's reasons speak of a file's columns and lines. These are their patterns, and the list's words for them.
const RECORDED_REASONS = [
  [/overrules it/, OVERRULED],
  [/would change nothing|of its own already/, NO_CHANGE],
  [/of to_x|point at to_x/, NO_TAKER],
  [/of from_x|takes from has no point/, NO_GIVER],
  [/no point lies/, NO_POINT],
  [/joins the tree that/, "The tree that it joins was removed before."],
  [/no earlier row/, "The new tree that it is about was never made."],
  [/name .* is in use/, NAME_IN_USE],
  [/point has no tree/, ON_NO_TREE],
];

function reasonInWords(reason) {
  if (!reason) return null;
  return RECORDED_REASONS.find(([pattern]) => pattern.test(reason))?.[1] ?? capitalised(reason);
}

// Returns the record's groups of entries. An entry that was left out because of another has that as its `cause`.
function groupsInRecord(corrections, labels) {
  const treesById = new Map(corrections.length ? labels.trees.map((tree) => [String(tree.tree_id), tree]) : []);
  treesById.set("0", null);
  function treeWithId(id) {
    if (!treesById.has(id)) treesById.set(id, { tree_id: id, isGone: true });
    return treesById.get(id);
  }

  const entries = [];
  for (const { row, reason, ids } of corrections) {
    const [giver, taker] = ids.map(treeWithId);
    const citedRow = reason?.match(/tree that row (\d+)/)?.[1];
    entries.push({ mark: Mark.read(row), giver, taker, whyLeftOut: reasonInWords(reason), cause: entries[citedRow] });
  }
  const groups = groupedByStroke(entries.filter((entry) => entry.mark));
  const lastBySubject = new Map(groups.flat().map((entry) => [subjectOf(entry.mark), entry]));
  for (const [first] of groups) {
    if (first.giver !== undefined) continue;
    Object.assign(first, treesAtPlaces(first, labels));
    // An overruled row is about the same tree as the row that holds.
    if (first.whyLeftOut === OVERRULED) first.giver = lastBySubject.get(subjectOf(first.mark)).giver;
  }
  return groups;
}

// Only `correct` keeps the trees' ids, so only its rows have them in the record. For the others, this returns what the
// labels still show: the `giver` or the `taker`, or else the `neighbour` that stands nearest.
function treesAtPlaces({ mark, whyLeftOut }, labels) {
  const { place, action, target } = mark;
  const treeThere = labels.hit(place)?.set.tree;
  const targetTree = action === "join" && target.point.length ? labels.treeNamed(target) : undefined;
  const neighbour = labels.treeStandingNear(place, FARTHEST_NEIGHBOUR, labels.trees);
  if (whyLeftOut) return { giver: treeThere, taker: targetTree, neighbour };
  if (treeThere && action === "new") return { taker: treeThere };
  // Points have moved since a join, so both of its places must agree on its tree.
  if (treeThere && treeThere === targetTree) return { taker: treeThere };
  return { neighbour };
}
