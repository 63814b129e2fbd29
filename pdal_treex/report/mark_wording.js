// What the list says of a mark: what it does, and what has become of it.
function nameOf(tree) {
  if (!tree) return "no tree";
  return tree.isNew ? `new tree ${tree.number}` : `tree ${tree.tree_id}`;
}

function describePart({ mark, giver, neighbour }) {
  const place = neighbour ? ` near ${nameOf(neighbour)}` : "";
  if (mark.scope === "tree") return giver ? `All of ${nameOf(giver)}` : `A whole tree${place}`;
  if (mark.scope === "limb") return giver ? `A limb of ${nameOf(giver)}` : `A limb${place}`;
  if (mark.scope === "ball") return giver ? `A stroke on ${nameOf(giver)}` : `A stroke${place}`;
  return giver ? `A limb or all of ${nameOf(giver)}` : `A limb or a whole tree${place}`;
}

function describeAction({ mark, taker, whyLeftOut }) {
  if (mark.action === "none") return "is no tree";
  if (mark.action === "join") return `belongs to ${taker ? nameOf(taker) : "another tree"}`;
  const hasItsId = taker && !taker.isNew && !whyLeftOut;
  return hasItsId ? `became ${nameOf(taker)}` : "is a tree of its own";
}

const describeMark = (entry) => `${describePart(entry)} ${describeAction(entry)}`;

// Returns a `text` for each of the list's groups, which may be empty, and whether it `isWarning`.
// A change of mind is no fault, so it gets no warning.
function statusesOf(groups) {
  const numbers = new Map(groups.flatMap((group, i) => group.map((entry) => [entry, i + 1])));
  const laterBySubject = new Map(); // The next entry that is about the same thing in the same round.
  const statuses = [];
  for (const [entry] of [...groups].reverse()) {
    const { mark, whyLeftOut } = entry;
    const subject = `${mark.round} ${subjectOf(mark)}`;
    const canBeChanged = whyLeftOut ? whyLeftOut === OVERRULED : mark.round && mark.scope !== "ball";
    const changer = canBeChanged ? laterBySubject.get(subject) : undefined;
    statuses.push(statusOf(entry, numbers.get(changer), numbers.get(entry.cause)));
    if (!whyLeftOut || !mark.round) laterBySubject.set(subject, entry);
  }
  return statuses.reverse();
}

// `changedBy` and `removedBy` are the numbers of other marks in the list, or undefined.
function statusOf({ whyLeftOut, stepKey }, changedBy, removedBy) {
  if (changedBy) return { text: `Changed by mark ${changedBy}.` };
  if (whyLeftOut === NO_CHANGE || whyLeftOut === OVERRULED) return { text: whyLeftOut };
  if (removedBy) return { text: `Left out: Mark ${removedBy} removes the tree that it joins.`, isWarning: true };
  if (whyLeftOut) return { text: `Left out: ${whyLeftOut}`, isWarning: true };
  return { text: stepKey ? "" : "Applied." };
}
