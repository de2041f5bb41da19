// Fetches the cluster's overview once a second, and fills in the page.
import {drawDeadlock} from "./cycle.js";
import {count, describe, html, labelOf, plural, size, span, sum} from "./draw.js";
import {drawGraph} from "./graph.js";

const REFRESH_MS = 1000,
  PATIENCE_MS = 5000,
  EXPIRY_WARNING_MS = 14 * 864e5,
  KEYS_SHOWN = 10,
  UNQUEUED_SHOWN = 12,
  DEADLOCKS_SHOWN = 6;

const byId = (id) => document.getElementById(id);
const badge = (tone, text) => html("span", {class: `badge ${tone}`}, text);
const hasAnswered = (report) => !report.silence && !report.error;
const isMember = (report) => report.state !== "gone";

// A title that starts with ">" aligns its column to the right.
function table(titles, rows) {
  const cell = (tag, content, i) =>
    html(
      tag,
      {class: titles[i][0] === ">" ? "number" : "", "data-title": titles[i].replace(">", "")},
      content ?? "",
    );
  return html(
    "table",
    {},
    html("tr", {}, ...titles.map((title, i) => cell("th", title.replace(">", ""), i))),
    ...rows.map((row) => html("tr", {}, ...titles.map((_, i) => cell("td", row[i], i)))),
  );
}

function healthOf(report) {
  if (!hasAnswered(report)) return isMember(report) ? badge("bad", "no answer") : "";
  if (report.recovering) return badge("warn", "recovering");
  if (report.obstacle) return badge("bad", "cannot grant");
  return report.unready ? badge("warn", "not ready") : badge("good", "ok");
}

function showSites(reports, asked) {
  const tones = {owning: "plain", joining: "warn", draining: "warn", gone: "bad"};
  const rows = reports.map((report) => [
    html("b", {}, report.site),
    html("code", {}, report.address),
    healthOf(report),
    ...(asked.coordinated ? [badge(tones[report.state], report.state), report.view] : []),
    ...(hasAnswered(report)
      ? [
          span(report.uptime_ms),
          ...["sessions", "held", "waiting", "requests", "commits", "victims"].map((name) =>
            count(report[name]),
          ),
          size(report.memory_bytes),
        ]
      : []),
  ]);
  byId("sites").replaceChildren(
    table(
      [
        "Site",
        "Address",
        "Health",
        ...(asked.coordinated ? ["State", ">View"] : []),
        ">Up",
        ">Sessions",
        ">Held",
        ">Waiting",
        ">Requests",
        ">Commits",
        ">Deadlocks",
        ">Memory",
      ],
      rows,
    ),
  );
}

function movementOf(report, asked) {
  if (report.state === "joining") return "is joining";
  if (report.state === "draining") return "is leaving";
  if (!asked.coordinated || !hasAnswered(report) || !isMember(report)) return null;
  if (report.view !== asked.view) return "is on another view";
  return report.recovering ? "is taking keys over" : null;
}

// A link to a silent site is left out unless it is refused: otherwise the silence says it all.
function missingLinksOf({site, linked, missing_links}, reports) {
  return reports.flatMap((other) => {
    const missing = missing_links.find((link) => link.site === other.site);
    const isNews = hasAnswered(other) ? other.site > site : missing?.refused;
    return isNews && !linked.includes(other.site)
      ? [`${site} has no link to ${other.site}${missing ? `: ${missing.why}` : ""}.`]
      : [];
  });
}

// What an operator has yet to do for the site.
function choresOf({site, now_ms, certificates, reload_trouble, awaits_restart}) {
  const fate = (ms) => (ms > 0 ? `expires in ${span(ms)}` : "has expired");
  return [
    ...certificates
      .filter(({expires_ms}) => expires_ms - now_ms < EXPIRY_WARNING_MS)
      .map(({name, expires_ms}) => `The ${name} certificate of ${site} ${fate(expires_ms - now_ms)}.`),
    ...(reload_trouble ? [`${site} could not reload: ${reload_trouble}.`] : []),
    ...(awaits_restart ? [`${site} needs a restart for a change to: ${awaits_restart}.`] : []),
  ];
}

function showNotices(reports, asked) {
  const notices = [];
  const note = (tone, lines) => {
    if (lines.length > 0) notices.push(html("p", {class: `notice ${tone}`}, lines.join(" ")));
  };
  const answered = reports.filter(hasAnswered);
  note(
    "bad",
    reports
      .filter((report) => !hasAnswered(report) && isMember(report))
      .map(
        ({site, silence, error}) =>
          `${site} did not answer (${silence || error}), so its holders are not shown.`,
      ),
  );
  note(
    "bad",
    answered
      .filter(({obstacle}) => obstacle)
      .map(({site, obstacle}) => `${site} cannot grant: ${obstacle}.`),
  );
  note(
    "warn",
    answered.flatMap((report) => missingLinksOf(report, reports)),
  );
  note("warn", answered.flatMap(choresOf));
  note(
    "warn",
    reports
      .filter((report) => movementOf(report, asked))
      .map((report) => `Move under way: ${report.site} ${movementOf(report, asked)}.`),
  );
  note(
    "warn",
    answered
      .filter((report) => report.coordinator_trouble && !report.obstacle)
      .map(
        (report) =>
          `${report.site} grants, but could not fail over: ${report.coordinator_trouble}.`,
      ),
  );
  byId("notices").replaceChildren(...notices);
}

// Between two overviews, by each site's own clock. A site that has restarted adds nothing.
function requestsPerSecond(answered, before) {
  return sum(answered, (report) => {
    const last = before.find(
      ({site, uptime_ms}) => site === report.site && uptime_ms < report.uptime_ms,
    );
    return last
      ? (1000 * Math.max(report.requests - last.requests, 0)) / (report.uptime_ms - last.uptime_ms)
      : 0;
  });
}

function showTotals(reports, before) {
  const answered = reports.filter(hasAnswered);
  const total = (name) => count(sum(answered, (report) => report[name]));
  const totals = {
    "Sites granting": `${answered.filter(({obstacle}) => !obstacle).length} of ${reports.filter(isMember).length}`,
    Sessions: total("sessions"),
    "Locks held": total("held"),
    Waiting: count(sum(answered, ({waiting, unqueued}) => waiting + unqueued.length)),
    "Requests a second": before ? count(Math.round(requestsPerSecond(answered, before))) : "–",
    "Deadlocks broken": total("victims"),
  };
  byId("totals").replaceChildren(
    ...Object.entries(totals).map(([name, value]) =>
      html("div", {}, html("dt", {}, name), html("dd", {}, value)),
    ),
  );
}

function showGraph(answered) {
  const missing = sum(
    answered,
    ({waiting, locks}) => waiting - sum(locks, (lock) => lock.waiter_count),
  );
  byId("legend").textContent =
    "Arrows lead from a waiter to its key, and on to the holder. A cycle is red." +
    (missing > 0 ? ` Too many to draw: ${plural(missing, "waiter")} left out.` : "");
  drawGraph(byId("graph"), answered);
}

function showUnqueued(answered) {
  const waits = answered.flatMap(({unqueued, now_ms}) =>
    unqueued.map(({key, owner, waiters: [claim]}) => ({
      ...claim,
      key,
      owner,
      age_ms: now_ms - claim.since_ms,
    })),
  );
  const rest = waits.sort((a, b) => b.age_ms - a.age_ms).splice(UNQUEUED_SHOWN);
  const more = answered.some(({has_unqueued}) => has_unqueued) ? "Over " : "";
  byId("unqueued-section").hidden = waits.length === 0;
  byId("unqueued-note").textContent =
    rest.length > 0 ? `${more}${count(rest.length)} more: \`unknot locks\` lists them all.` : "";
  const rows = waits.map((wait) => [
    html("code", {title: wait.key}, wait.key),
    wait.owner,
    html("code", {title: describe(wait)}, labelOf(wait)),
    wait.host,
    badge(wait.hindrance === "owner unreachable" ? "bad" : "plain", wait.hindrance),
    span(wait.age_ms),
  ]);
  byId("unqueued").replaceChildren(table(["Key", "Owner", "Client", "Host", "Why", ">For"], rows));
}

function showContended(answered) {
  const keys = new Map();
  for (const {site, locks, contended} of answered) {
    // A queue that has stood for minutes has no recent waits, but is contended all the same.
    for (const {key, waiter_count} of locks)
      keys.set(key, {key, site, waiting: waiter_count, recent_waits: 0});
    for (const entry of contended) keys.set(entry.key, {...entry, site});
  }
  const heat = ({waiting, recent_waits}) => Math.max(waiting, recent_waits);
  const top = [...keys.values()].sort((a, b) => heat(b) - heat(a)).slice(0, KEYS_SHOWN);
  const rows = top.map((entry) => {
    const bar = html("div", {class: "bar"});
    bar.style.width = `${(100 * heat(entry)) / heat(top[0])}%`;
    return [
      html("div", {title: entry.key}, html("code", {}, entry.key), bar),
      entry.site,
      count(entry.waiting),
      entry.recent_waits > 0 ? count(entry.recent_waits) : "–",
    ];
  });
  byId("contended").replaceChildren(
    rows.length > 0
      ? table(["Key", "Owner", ">Waiting", ">Recent waits"], rows)
      : html("p", {class: "empty"}, "No key has been waited for lately."),
  );
}

function showDeadlocks(answered) {
  const recent = answered.flatMap(({deadlocks, now_ms}) =>
    deadlocks.map((deadlock) => ({...deadlock, age_ms: now_ms - deadlock.at_ms})),
  );
  const figures = recent
    .sort((a, b) => a.age_ms - b.age_ms)
    .slice(0, DEADLOCKS_SHOWN)
    .map(drawDeadlock);
  byId("deadlocks").replaceChildren(
    ...(figures.length > 0 ? figures : [html("p", {class: "empty"}, "None so far.")]),
  );
}

function show({site, reports}, before) {
  const asked = reports.find((report) => report.site === site),
    answered = reports.filter(hasAnswered);
  document.title = `Unknot · ${asked.cluster}`;
  byId("cluster").textContent = [
    `cluster ${asked.cluster}`,
    `strategy ${asked.strategy}${asked.backstop ? ` (backstop at ${asked.backstop})` : ""}`,
    `lease ${span(asked.lease_ms)}`,
    asked.coordinated ? `view ${asked.view}` : "fixed sites",
    `seen from ${site}`,
  ].join(" · ");
  showNotices(reports, asked);
  showTotals(reports, before?.reports);
  showSites(reports, asked);
  showUnqueued(answered);
  showGraph(answered);
  showContended(answered);
  showDeadlocks(answered);
}

let isPaused = false,
  last = null;

async function refresh() {
  let overview = null;
  try {
    const response = await fetch("overview.json", {signal: AbortSignal.timeout(PATIENCE_MS)});
    if (!response.ok) throw new Error(await response.text());
    overview = await response.json();
  } catch (error) {
    byId("offline").textContent =
      `This site does not answer (${error.message}). What is shown is old.`;
  }
  byId("offline").hidden = overview !== null;
  document.body.classList.toggle("stale", overview === null);
  if (overview) show(overview, last);
  last = overview ?? last;
}

async function tick() {
  try {
    // Redrawing would drop a selection before it could be copied.
    if (!last || (!isPaused && !document.hidden && getSelection().isCollapsed)) await refresh();
  } finally {
    setTimeout(tick, REFRESH_MS);
  }
}

byId("pause").addEventListener("click", ({target}) => {
  isPaused = !isPaused;
  target.textContent = isPaused ? "Resume" : "Pause";
  target.setAttribute("aria-pressed", isPaused);
});
tick();
