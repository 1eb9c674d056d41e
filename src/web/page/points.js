// The point table. The gateway searches and pages, so the browser holds one page only.

import { Poller, byId, count, duration, link, setText, table } from "./common.js";
import * as trend from "./trend.js";

const PAGE = 100;
const TYPING_PAUSE_MS = 150;

const search = byId("point-search");
const station = byId("point-station");
const filters = () => ({ station: station.value, search: search.value.trim() });
let offset = 0;
let shown = [];
let typing;

const showRows = table("point-table", [
  ["Station", "words", (point) => point.station],
  ["IOA", "number labelled", (point) => ({ text: point.ioa, href: link("points", filters()) })],
  ["Name", "name", (point) => point.name || "–"],
  ["Type", "words", (point) => point.type_name],
  ["Value", "value lead", (point) => trend.reading(point) || "–"],
  ["Quality", "", quality],
  ["Time tag", "time", (point) => point.time_tag?.replace("T", " ")],
  ["Age", "number labelled", (point) => (point.age_s === null ? "–" : duration(point.age_s))],
]);

function quality({ quality: flags }) {
  if (flags.length === 0) return { text: "good", tone: "good" };
  return { text: flags.join(" "), tone: flags.includes("IV") ? "bad" : "warn" };
}

function show({ total, points }) {
  if (offset > 0 && offset >= total) return turnTo(0);
  showRows((shown = points));
  const range = `${count(offset + 1)} to ${count(offset + points.length)} of ${count(total)}`;
  setText(byId("points-note"), total ? `${range}. Choose an IOA for its trend.` : "No point matches.");
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + PAGE >= total;
}

const poller = new Poller("points", () => ({ ...filters(), offset, limit: PAGE }), show);

function turnTo(first) {
  offset = Math.max(0, first);
  poller.start();
}

for (const input of [search, station]) {
  input.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      history.replaceState(null, "", link("points", filters()));
      turnTo(0);
    }, TYPING_PAUSE_MS);
  });
}
byId("previous").addEventListener("click", () => turnTo(offset - PAGE));
byId("next").addEventListener("click", () => turnTo(offset + PAGE));
byId("point-table").addEventListener("click", (event) => {
  if (!event.target.closest("a")) return;
  event.preventDefault();
  trend.follow(shown[event.target.closest("tr").sectionRowIndex]);
});

export function open(fields) {
  search.value = fields.get("search") ?? "";
  station.value = fields.get("station") ?? "";
  // Rows from an earlier visit would pass for live ones.
  showRows((shown = []));
  turnTo(0);
}

export function close() {
  clearTimeout(typing);
  poller.stop();
}
