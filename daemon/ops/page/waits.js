// The wait-for graph as data. Its nodes are transactions and keys. `ahead` leads from a waiter to
// its key and from a key to its holders; `behind` leads back.

function join(from, to) {
  from.ahead.push(to);
  to.behind.push(from);
}

function nodesOf(reports) {
  const nodes = new Map();
  const node = (id, facts) => {
    if (!nodes.has(id))
      nodes.set(id, {id, ahead: [], behind: [], children: [], unlisted: 0, unqueued: 0, ...facts});
    return nodes.get(id);
  };
  const party = (claim) => node(claim.txn, {claim, since: new Map()});
  const note = (claim, key, now_ms) =>
    party(claim).since.set(key, {...claim, age_ms: now_ms - claim.since_ms});
  for (const {locks, site, now_ms} of reports) {
    for (const lock of locks) {
      const key = node(`key ${lock.key}`, {
        lock,
        site,
        unlisted: lock.waiter_count - lock.waiters.length,
      });
      const waiting = new Set(lock.waiters.map((claim) => claim.txn));
      // One upgrader does not wait for itself; two do wait for each other.
      const upgraders = lock.holders.filter((claim) => waiting.has(claim.txn));
      // An intention to read blocks only a writer.
      const hasWriter = lock.waiters.some((claim) => claim.mode === "exclusive");
      for (const claim of lock.holders) {
        if (claim.mode === "is" && !hasWriter && lock.waiters.length > 0) continue;
        if (upgraders.length !== 1 || claim !== upgraders[0]) join(key, party(claim));
        note(claim, key, now_ms);
      }
      for (const claim of lock.waiters) {
        join(party(claim), key);
        note(claim, key, now_ms);
      }
    }
  }
  for (const {unqueued, now_ms} of reports) {
    for (const {key: name, owner, waiters} of unqueued) {
      const isSilent = !reports.some(({site}) => site === owner);
      const key = node(`key ${name}`, {lock: {key: name, waiter_count: 0}, site: owner, isSilent});
      if (party(waiters[0]).ahead.includes(key)) continue;
      key.unqueued++;
      join(party(waiters[0]), key);
      note(waiters[0], key, now_ms);
    }
  }
  return [...nodes.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

// Visits what `next` leads to from `start`, breadth first, and returns it in that order.
function reach(start, next) {
  const reached = new Set([start]);
  for (const node of reached) next(node).forEach((other) => reached.add(other));
  return [...reached];
}

// A cycle through a semaphore is no deadlock while one of its holders waits for nothing.
const willFreeASlot = ({lock, ahead}) =>
  lock?.holders[0]?.mode === "slot" && ahead.some((holder) => holder.ahead.length === 0);

// Kosaraju's method: an edge is on a cycle if both of its ends get the same `knot`.
function markKnots(nodes) {
  const finished = [],
    seen = new Set();
  for (const start of nodes) {
    const path = [{rest: [start]}];
    while (path.length > 0) {
      const next = path.at(-1).rest.pop();
      if (!next) {
        finished.push(path.pop().node);
      } else if (!seen.has(next)) {
        seen.add(next);
        path.push({node: next, rest: [...next.ahead]});
      }
    }
  }
  for (const node of finished.reverse()) {
    if (!node || node.knot) continue;
    const members = reach(node, ({behind}) => behind.filter((other) => !other.knot));
    const onCycle = members.length > 1 && !members.some(willFreeASlot);
    for (const member of members) Object.assign(member, {knot: node, onCycle});
  }
}

// Gives each node that `root` blocks, and that is in no tree yet, a parent and a `weight`: how
// many waiters its subtree has.
function growTree(root) {
  root.inTree = true;
  const tree = reach(root, (node) => {
    node.children = [...new Set(node.behind)].filter((child) => !child.inTree);
    for (const child of node.children) Object.assign(child, {inTree: true, parent: node});
    return node.children;
  });
  for (const node of tree.reverse()) {
    const own = node.lock ? node.unlisted : Math.min(node.ahead.length, 1);
    node.weight = node.children.reduce((total, child) => total + child.weight, own);
    node.children.sort((a, b) => b.onCycle - a.onCycle || heavierFirst(a, b));
  }
  return root;
}

// Sorting is stable, so waiters who block nobody stay in the order of their queue.
const heavierFirst = (a, b) => b.weight - a.weight;

// The graph's connected parts, each a forest whose roots wait for nothing or lie on a cycle.
export function tanglesOf(reports) {
  const nodes = nodesOf(reports);
  markKnots(nodes);
  const tangles = [];
  for (const start of nodes) {
    if (start.inTree) continue;
    const members = reach(start, (node) => [...node.ahead, ...node.behind]);
    const roots = [];
    for (const isRoot of [
      (node) => node.ahead.length === 0,
      (node) => node.onCycle && !node.lock,
    ]) {
      for (const node of members) if (!node.inTree && isRoot(node)) roots.push(growTree(node));
    }
    tangles.push({
      id: start.id,
      members,
      roots: roots.sort(heavierFirst),
      weight: roots.reduce((total, root) => total + root.weight, 0),
      hasCycle: members.some((node) => node.onCycle),
    });
  }
  return tangles.sort((a, b) => b.hasCycle - a.hasCycle || heavierFirst(a, b));
}

export const subtreeOf = (node) => reach(node, ({children}) => children);
