// Stations, lines, groups and the journal.

import { Poller, byId, count, duration, link, setText, showHealth, table } from "./common.js";

const MAX_ROWS = 100;
const MAX_SUGGESTIONS = 500;
const TONES = { online: "good", open: "good", started: "good", offline: "bad", closed: "bad", absent: "bad" };
const WORST_FIRST = ["bad", "warn", "good"];
const MAX_ALARMS = 20;

function tone(item) {
  const ofState = TONES[item.state] ?? "warn";
  return item.cause && ofState === "good" ? "warn" : ofState;
}

function describeError({ cause, last_error: error }) {
  return cause ?? (error && `${error.text} (${duration(error.age_s)} ago)`);
}

const number = (title, key) => [title, "number labelled", (item) => count(item[key])];
/** Empty while the gateway has no such figure. */
const figure = (title, key, show) => [title, "number labelled", (item) => (item[key] === null ? "" : show(item[key]))];
const millis = (ms) => (ms < 10000 ? `${ms} ms` : duration(ms / 1000));
const listening = ({ gaps }) => gaps !== undefined && `listening, ${count(gaps)} missed`;
const stateOf = (item) => [item.state, item.role, listening(item)].filter(Boolean).join(", ");
const STATE = ["State", "lead", (item) => ({ text: stateOf(item), tone: tone(item) })];
const ERRORS = [
  number("Errors", "errors"),
  ["Last error", "long", describeError],
];

const tables = {
  stations: table("stations", [
    ["Station", "name", ({ name }) => ({ text: name, href: link("points", { station: name }) })],
    STATE,
    ["Line", "words labelled", (station) => station.line],
    figure("Link or unit", "link_address", String),
    figure("Common address", "common_address", String),
    number("Points", "points"),
    number("Stale", "stale_points"),
    figure("Last contact", "last_contact_s", duration),
    figure("Response", "response_ms", millis),
    figure("Cycle", "cycle_ms", millis),
    number("Retries", "retries"),
    ...ERRORS,
  ]),
  lines: table("lines", [
    ["Line", "name", ({ name }) => ({ text: name, href: link("traffic", { line: name }) })],
    STATE,
    ["Port", "words", (line) => line.port],
    ["Protocol", "words", (line) => line.protocol],
    figure("Load", "load_percent", (percent) => `${percent}%`),
    number("Sent", "frames_sent"),
    number("Received", "frames_received"),
    number("Timeouts", "timeouts"),
    ...ERRORS,
  ]),
  groups: table("groups", [
    ["Group", "name", (group) => group.name],
    STATE,
    ["Connections", "words", (group) => group.connections.map(describeConnection).join(", ")],
    number("Backlog", "backlog"),
    ...ERRORS,
  ]),
};

function describeConnection({ peer, started }) {
  return `${peer} (${started ? "started" : "standby"})`;
}

let latest = null;

function showTables() {
  if (!latest) return;
  const wanted = byId("name-filter").value.trim().toLowerCase();
  for (const [kind, show] of Object.entries(tables)) {
    const all = latest[kind];
    const matching = all.filter((item) => item.name.toLowerCase().includes(wanted));
    show(WORST_FIRST.flatMap((rank) => matching.filter((item) => tone(item) === rank)).slice(0, MAX_ROWS));
    let note = "";
    if (matching.length === 0) note = all.length ? "No name matches." : "None is configured.";
    if (matching.length > MAX_ROWS) {
      note = `${MAX_ROWS} of ${count(matching.length)}, the faulty first. Filter by name to find the others.`;
    }
    setText(byId(`${kind}-note`), note);
  }
}

function showAlarms({ attention }) {
  const describe = ({ kind, subject, cause, remedy, since }) => {
    const name = ["journal", "gateway"].includes(kind) ? subject : `${kind} ${subject}`;
    return `${name}: ${cause}; ${remedy} (since ${since})`;
  };
  const alarms = attention.slice(0, MAX_ALARMS).map(describe);
  if (attention.length > MAX_ALARMS) alarms.push(`and ${count(attention.length - MAX_ALARMS)} more, each on its row below`);
  if (byId("alarms").textContent !== alarms.join("")) {
    const items = alarms.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
    byId("alarms").replaceChildren(...items);
  }
}

function suggest(id, items) {
  const list = byId(id);
  const names = items.slice(0, MAX_SUGGESTIONS).map((item) => item.name);
  if (list.textContent !== names.join("")) list.replaceChildren(...names.map((name) => new Option(name, name)));
}

function show(answer) {
  latest = answer;
  setText(byId("site"), answer.site || "gw104");
  showAlarms(answer);
  const problems = answer.attention.length;
  const causes = new Map([...answer.attention].reverse().map((it) => [`${it.kind}s ${it.subject}`, it.cause]));
  for (const kind of Object.keys(tables)) {
    for (const item of answer[kind]) item.cause = causes.get(`${kind} ${item.name}`);
    const good = answer[kind].filter((item) => !item.cause).length;
    setText(byId(`${kind}-count`), `${count(good)} of ${count(answer[kind].length)}`);
  }
  if (!document.body.classList.contains("silent")) {
    if (problems) showHealth("warn", `${count(problems)} ${problems === 1 ? "needs" : "need"} attention`);
    else showHealth("good", "All is well");
  }
  const { states, measurements, capacity, dropped } = answer.journal;
  setText(byId("journal-count"), count(states + measurements));
  // States and measurements each have the whole capacity; the fuller class overflows first.
  const percent = Math.floor((100 * Math.max(states, measurements)) / capacity);
  const kept = answer.stations.reduce((sum, station) => sum + station.kept_frames, 0);
  const ofKept = kept ? `, ${count(kept)} unusable frames kept` : "";
  setText(byId("journal-detail"), `${percent}% full, ${count(dropped)} dropped${ofKept}`);
  const clock = `${answer.time}${answer.clock_set ? "" : " (not synchronised)"}`;
  setText(byId("about"), `gw104 ${answer.version} · up ${duration(answer.uptime_s)} · gateway time ${clock}`);
  suggest("station-names", answer.stations);
  suggest("line-names", answer.lines);
  showTables();
}

byId("name-filter").addEventListener("input", showTables);

export const status = new Poller("status", () => ({}), show);
