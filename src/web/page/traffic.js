// Decoded frames. The gateway records only while someone asks, so only the open view asks.

import { Poller, byId, link, setText, table } from "./common.js";

const MAX_ROWS = 300;
// On an unbalanced line these would push everything else out within seconds.
const POLL = /^(E5|link \d+ (request class [12]|no data)[^:]*)$/;

const line = byId("traffic-line");
const station = byId("traffic-station");
const filters = () => ({ line: line.value, station: station.value });
let frames = [];
let after = 0;
let paused = false;

const showRows = table("frames", [
  ["Time", "", (frame) => String(frame.time).match(/\d\d:\d\d:[\d.]+/)?.[0] ?? frame.time],
  ["Direction", "", (frame) => (frame.sent ? "→\u00a0sent" : "←\u00a0received")],
  ["Line or master", "words", (frame) => frame.source],
  ["Station", "words", (frame) => frame.stations.join(", ")],
  ["Frame", "long", (frame) => (byId("octets").checked ? `${frame.text}\n${frame.hex}` : frame.text)],
]);

function draw() {
  showRows(frames);
  const note = frames.length ? `Newest first; the last ${MAX_ROWS} are kept.` : "Waiting for frames…";
  setText(byId("traffic-note"), paused ? "Paused." : note);
  setText(byId("pause"), paused ? "Resume" : "Pause");
}

const poller = new Poller(
  "traffic",
  () => ({ ...filters(), after }),
  (answer) => {
    after = answer.next;
    const all = [...answer.frames.reverse(), ...frames];
    frames = (byId("hide-polls").checked ? all.filter((frame) => !POLL.test(frame.text)) : all).slice(0, MAX_ROWS);
    draw();
  },
);

function restart() {
  [frames, after, paused] = [[], 0, false];
  draw();
  poller.start();
}

for (const input of [line, station]) {
  input.addEventListener("input", () => {
    history.replaceState(null, "", link("traffic", filters()));
    restart();
  });
}
byId("hide-polls").addEventListener("change", restart);
byId("octets").addEventListener("change", draw);
byId("clear").addEventListener("click", () => {
  frames = [];
  draw();
});
byId("pause").addEventListener("click", () => {
  paused = !paused;
  if (paused) poller.stop();
  else poller.start();
  draw();
});

export function open(fields) {
  line.value = fields.get("line") ?? "";
  station.value = fields.get("station") ?? "";
  restart();
}

export function close() {
  poller.stop();
}
