// The wait-for graph, drawn with the holders on the left. What does not fit is folded into one
// box, which opens on a click, so that a thousand waiters take no more room than ten. A narrow screen
// gets the same trees as outlines: a box to a row, and each waiter indented below what it waits for.
import {box, count, describe, html, labelOf, plural, span, sum, svg} from "./draw.js";
import {subtreeOf, tanglesOf} from "./waits.js";

const BOX = {width: 146, height: 34},
  COLUMN = 182,
  INDENT = 22,
  ROW = 44;
const narrow = matchMedia("(max-width: 640px)");
const COLUMNS = 7,
  ROWS = 8,
  SIBLINGS = 3,
  TANGLES = 8,
  ASIDE_EDGES = 40,
  OPENED_BY_CLICK = 12;

// How many more than usual each fold shows. It outlasts a refresh.
const opened = new Map();

class Sheet {
  cells = new Map(); // by node; the nodes in a fold share its cell
  drawn = [];
  taken = new Set();
  rows = 0;
  isOutline = narrow.matches;

  get hasRoom() {
    return this.rows < (this.isOutline ? 2 * ROWS : ROWS);
  }

  put(cell, column, row, nodes) {
    if (this.isOutline) row = this.rows;
    while (this.taken.has(`${column} ${row}`)) row++;
    this.taken.add(`${column} ${row}`);
    this.rows = Math.max(this.rows, row + 1);
    Object.assign(cell, {
      column,
      row,
      x: column * (this.isOutline ? INDENT : COLUMN) + BOX.width / 2 + 1,
      y: (row + 0.5) * ROW,
    });
    this.drawn.push(cell);
    for (const node of nodes) this.cells.set(node, cell);
    return cell;
  }
}

function looksOf(node, neighbour) {
  if (node.lock) {
    const {key, waiter_count} = node.lock;
    const waiting = `${count(waiter_count + node.unqueued)} waiting`;
    return {
      kind: node.isSilent ? "key silent" : "key",
      tip: `${key}\nowner ${node.site}${node.isSilent ? ", which does not answer" : ""}`,
      lines: [key, `${node.site}${node.isSilent ? " is silent" : ""} · ${waiting}`],
    };
  }
  const waits = node.ahead.length > 0;
  const {age_ms, mode} = node.since.get(
    waits ? (node.parent ?? node.ahead[0]) : (neighbour ?? node.behind[0]),
  );
  return {
    kind: node.onCycle ? "bad" : waits ? "warn" : "good",
    tip: describe(node.claim),
    lines: [
      labelOf(node.claim),
      `${waits ? "waits" : "holds"} ${span(age_ms)}${mode && mode !== "exclusive" ? ` · ${mode}` : ""}`,
    ],
  };
}

function foldOf(id, hidden, lines) {
  return {
    kind: `fold ${hidden.some((node) => node.onCycle) ? "bad" : "plain"}`,
    lines,
    fold: hidden.length > 0 ? id : null,
    tip: hidden.length > 0 ? "Click to show more" : "`unknot locks --waiting` lists them all",
  };
}

// The first child shares its parent's row, as in a listing of folders. `reach` is the last column.
function placeChildren(sheet, parent, column, row, reach) {
  const more = opened.get(parent.id) ?? 0;
  if (more > 0) reach = Math.max(reach, column + COLUMNS - 1);
  let shown = 0;
  for (const child of parent.children) {
    const isLast = shown === parent.children.length - 1 && parent.unlisted === 0;
    const hasRoom =
      shown < more || shown === 0 || isLast || (shown < SIBLINGS && sheet.hasRoom);
    if (!hasRoom || (column >= reach && child.children.length > 0)) break;
    const cell = sheet.put(looksOf(child), column, shown++ === 0 ? row : sheet.rows, [child]);
    placeChildren(sheet, child, column + 1, cell.row, reach);
  }
  const rest = parent.children.slice(shown),
    weight = sum(rest, (node) => node.weight) + parent.unlisted;
  if (rest.length === 0 && weight === 0) return;
  const hidden = rest.flatMap(subtreeOf),
    keys = hidden.filter((node) => node.lock).length;
  const lines = [
    `${count(weight)} more`,
    keys > 0 ? `waiting, ${plural(keys, "more key")}` : "waiting",
  ];
  const fold = sheet.put(
    foldOf(parent.id, hidden, lines),
    column,
    shown ? sheet.rows : row,
    hidden,
  );
  fold.parent = sheet.cells.get(parent);
}

// Readers who share a key that is drawn already, and block nobody else, go beside it.
function placeSharers(sheet, key) {
  const {column, row} = sheet.cells.get(key);
  const sharers = key.ahead.filter(
    (node) => !sheet.cells.has(node) && !node.parent && node.weight === 0,
  );
  const id = `holders ${key.id}`,
    room = SIBLINGS - 1 + (opened.get(id) ?? 0);
  const hidden = sharers.length > room + 1 ? sharers.splice(room) : [];
  for (const node of sharers) sheet.put(looksOf(node, key), column - 1, row, [node]);
  if (hidden.length > 0) {
    const lines = [`${count(hidden.length)}${key.lock.more_holders ? "+" : ""} more`, "holding"];
    sheet.put(foldOf(id, hidden, lines), column - 1, row, hidden);
  }
}

function layOut(tangle) {
  const sheet = new Sheet(),
    id = `roots ${tangle.id}`;
  const trees = tangle.roots.filter((root) => root.children.length > 0);
  for (let more = opened.get(id) ?? 0; trees.length > 0 && (sheet.hasRoom || more-- > 0);) {
    const root = trees.shift();
    const {row} = sheet.put(looksOf(root), 0, sheet.rows, [root]);
    placeChildren(sheet, root, 1, row, COLUMNS - 1);
  }
  for (const [node, cell] of [...sheet.cells]) {
    if (node.lock && cell.kind === "key" && cell.column > 0) placeSharers(sheet, node);
  }
  if (trees.length > 0) {
    const lines = [
      plural(trees.length, "more holder"),
      `${count(sum(trees, (root) => root.weight))} waiting`,
    ];
    sheet.put(foldOf(id, trees, lines), 0, sheet.rows, []);
  }
  return sheet;
}

function drawEdge(from, to, kind) {
  const half = BOX.width / 2,
    low = BOX.height / 2;
  if (to.column < from.column) {
    const [start, end] = [from.x - half, to.x + half + 1],
      middle = (start + end) / 2;
    // Beyond the next column, keep to the gap between two rows.
    const dip = from.column - to.column > 1 && from.row === to.row ? ROW * 0.7 : 0;
    return svg("path", {
      class: `edge ${kind}`,
      d: `M${start} ${from.y}C${middle} ${from.y + dip} ${middle} ${to.y + dip} ${end} ${to.y}`,
    });
  }
  const depth = Math.max(from.y, to.y) + low + 24;
  return svg("path", {
    class: `edge ${kind}`,
    d: `M${from.x} ${from.y + low}C${from.x} ${depth} ${to.x} ${depth} ${to.x} ${to.y + low + 1}`,
  });
}

// An edge of the tree goes up its left side, and any other round its right.
function drawOutlineEdge(from, to, kind) {
  const half = BOX.width / 2,
    bulge = Math.max(from.x, to.x) + half + INDENT;
  const d =
    to.column === from.column - 1 && to.row < from.row
      ? `M${from.x - half} ${from.y}H${to.x - half + INDENT / 2}V${to.y + BOX.height / 2 + 1}`
      : `M${from.x + half} ${from.y}H${bulge}V${to.y}H${to.x + half + 1}`;
  return svg("path", {class: `edge ${kind}`, d});
}

function drawEdges(tangle, sheet) {
  const edges = new Map();
  const draw = sheet.isOutline ? drawOutlineEdge : drawEdge;
  let asides = 0;
  const add = (from, to, kind) => {
    const id = `${from.column} ${from.row} ${to.column} ${to.row}`;
    if (from === to || (edges.has(id) && kind !== "cycle")) return;
    if (kind !== "aside" || asides++ < ASIDE_EDGES) edges.set(id, draw(from, to, kind));
  };
  for (const cell of sheet.drawn) if (cell.parent) add(cell, cell.parent, "");
  for (const node of tangle.members) {
    for (const next of node.ahead) {
      const [from, to] = [sheet.cells.get(node), sheet.cells.get(next)];
      if (!from || !to) continue;
      const isMain =
        node.parent === next || (node.lock && !from.fold && to.column === from.column - 1);
      if (node.knot === next.knot) add(from, to, "cycle");
      else if (isMain) add(from, to, "");
      else if (!from.fold && !to.fold) add(from, to, "aside");
    }
  }
  return edges.values();
}

function openable(element, id, redraw) {
  const open = () => {
    opened.set(id, (opened.get(id) ?? SIBLINGS) + OPENED_BY_CLICK);
    redraw();
  };
  element.setAttribute("role", "button");
  element.setAttribute("tabindex", 0);
  element.dataset.fold = id;
  element.addEventListener("click", open);
  element.addEventListener("keydown", ({key}) => {
    if (key === "Enter" && element.tagName !== "BUTTON") open();
  });
  return element;
}

function drawTangle(tangle, redraw) {
  const sheet = layOut(tangle);
  const margin = sheet.isOutline ? INDENT + 2 : 2;
  const width = Math.max(...sheet.drawn.map(({x}) => x)) + BOX.width / 2 + margin;
  const boxes = sheet.drawn.map((cell) => {
    const element = box({...BOX, ...cell});
    return cell.fold ? openable(element, cell.fold, redraw) : element;
  });
  return svg("svg", {width, height: sheet.rows * ROW + 16}, ...drawEdges(tangle, sheet), ...boxes);
}

export function drawGraph(container, reports) {
  const redraw = () => drawGraph(container, reports);
  const tangles = tanglesOf(reports).filter((tangle) => tangle.weight > 0);
  const rest = tangles.splice(TANGLES + (opened.get("tangles") ?? 0));
  const parts = tangles.map((tangle) => drawTangle(tangle, redraw));
  if (rest.length > 0) {
    const label = `${plural(rest.length, "more group")}, ${count(sum(rest, ({weight}) => weight))} waiting`;
    parts.push(openable(html("button", {type: "button"}, label), "tangles", redraw));
  }
  if (parts.length === 0) {
    opened.clear();
    parts.push(html("p", {class: "empty"}, "Nobody is waiting."));
  }
  const focus = document.activeElement?.dataset?.fold;
  container.replaceChildren(...parts);
  [...container.querySelectorAll("[data-fold]")]
    .find(({dataset}) => dataset.fold === focus)
    ?.focus({preventScroll: true});
}
