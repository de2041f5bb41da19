// A deadlock as a ring: the victim on top, and on each arrow the key that was waited for.
import {box, count, describe, html, labelOf, plural, span, svg} from "./draw.js";

const MEMBERS_MAX = 8;
const WIDTH = 394,
  RADIUS = 122,
  STEP = 44;
const MEMBER = {width: 146, height: 34},
  KEY = {width: 128, height: 20};

// Members and keys by turns. The end of a long cycle becomes one member.
function stationsOf({cycle, length}) {
  const shown = cycle.slice(0, length > MEMBERS_MAX ? MEMBERS_MAX - 1 : length);
  const stations = shown.flatMap((step, i) => [
    {
      ...MEMBER,
      kind: i === 0 ? "bad victim" : "plain",
      tip: describe(step),
      lines: [labelOf(step), i === 0 ? "victim" : step.host],
    },
    {...KEY, kind: "key", tip: step.waits_for, lines: [step.waits_for]},
  ]);
  if (shown.length < length) {
    const tip = "`unknot deadlocks` lists them";
    stations.push(
      {...MEMBER, kind: "plain fold", tip, lines: [`${count(length - shown.length)} more`]},
      {...KEY, kind: "key fold", tip, lines: ["…"]},
    );
  }
  return stations;
}

function drawRing(stations) {
  const half = stations.length / 2,
    tall = (half * STEP) / 2;
  const point = (angle) => ({x: RADIUS * Math.sin(angle), y: -tall * Math.cos(angle)});
  // Even steps in height rather than in angle, so that no two boxes overlap.
  const angleOf = (i) =>
    i <= half ? Math.acos(1 - (2 * i) / half) : 2 * Math.PI - Math.acos((2 * i) / half - 3);
  const isClear = (angle, i) => {
    const [at, centre] = [point(angle), point(angleOf(i))];
    return (
      Math.abs(at.x - centre.x) > MEMBER.width / 2 + 2 ||
      Math.abs(at.y - centre.y) > MEMBER.height / 2 + 2
    );
  };

  const arrows = [];
  for (let i = 0; i < stations.length; i += 2) {
    const points = [];
    for (let angle = angleOf(i); angle < angleOf(i + 2); angle += 0.02) {
      const {x, y} = point(angle);
      if (isClear(angle, i) && isClear(angle, i + 2))
        points.push(`${x.toFixed(1)},${y.toFixed(1)}`);
    }
    arrows.push(
      svg("polyline", {class: i === 0 ? "edge cycle" : "edge", points: points.join(" ")}),
    );
  }
  const top = tall + MEMBER.height / 2 + 3;
  return svg(
    "svg",
    {viewBox: `${-WIDTH / 2} ${-top} ${WIDTH} ${2 * top}`},
    ...arrows,
    ...stations.map((station, i) => box({...station, ...point(angleOf(i))})),
  );
}

export function drawDeadlock(deadlock) {
  const caption =
    `${span(deadlock.age_ms)} ago · ${plural(deadlock.length, "transaction")} · ` +
    `broken in ${span(deadlock.took_us / 1000)}`;
  return html("figure", {}, html("figcaption", {}, caption), drawRing(stationsOf(deadlock)));
}
