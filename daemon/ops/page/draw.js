// Making elements. A string child always becomes a text node, so nothing a client sent is parsed.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sum = (items, figure) => items.reduce((total, item) => total + figure(item), 0);

export function span(ms) {
  const units = [
    [864e5, "d"],
    [36e5, "h"],
    [6e4, "min"],
    [1e3, "s"],
    [1, "ms"],
  ];
  const [unit, name] = units.find(([least]) => ms >= least) ?? units.at(-1);
  return `${Number((Math.max(ms, 0) / unit).toFixed(ms < 10 * unit ? 1 : 0))} ${name}`;
}

export function size(bytes) {
  const [unit, name] = bytes < 10 * 2 ** 20 ? [2 ** 10, "KiB"] : [2 ** 20, "MiB"];
  return `${count(Math.round(bytes / unit))} ${name}`;
}

const nameOf = (party) => `${party.client}[${party.pid}]`;

// With the start of the session's id, which tells the sessions of one process apart.
export const labelOf = (party) => `${nameOf(party)} ${party.txn.slice(0, 5)}`;

export function describe(party) {
  return `${nameOf(party)} on ${party.host}\ntransaction ${party.txn}, home ${party.home}`;
}

const ruler = document.createElement("canvas").getContext("2d");
const FONTS = [
  `12px ${getComputedStyle(document.documentElement).getPropertyValue("--mono")}`,
  "10.5px system-ui, sans-serif",
];

// Cuts from the middle, since keys tend to differ at their ends. A label keeps its pid and its id.
function fit(text, width, font) {
  ruler.font = font;
  const [, head, tail] = text.match(/^(.*?)((?:\[\d+\] [0-9a-f]{5})?)$/s);
  const letters = [...head];
  let kept = Math.min(letters.length, 40);
  while (ruler.measureText(text).width > width && --kept > 1) {
    text = [...letters.slice(0, Math.ceil(kept / 2)), "…", ...letters.slice(-(kept >> 1)), tail].join("");
  }
  return text;
}

// A box of one or two lines around the point (x, y). `tip` has the whole of what may be cut.
export function box({x, y, width, height, kind, lines, tip}) {
  const baselines = lines.length === 1 ? [4] : [-2, 11];
  return svg(
    "g",
    {class: `node ${kind}`, transform: `translate(${x} ${y})`},
    svg("title", {}, tip),
    svg("rect", {
      x: -width / 2,
      y: -height / 2,
      width,
      height,
      rx: kind.includes("key") ? height / 2 : 6,
    }),
    ...lines.map((line, i) => svg("text", {y: baselines[i]}, fit(line, width - 14, FONTS[i]))),
  );
}
