// The trend of one point, sampled by the browser. It goes on while another view is open.

import { Poller, byId, setText, timeOfDay } from "./common.js";

const LONGEST_MS = 600_000;
const SHORTEST_MS = 30_000;
const GAP_MS = 3000;
const MARGIN = { top: 26, right: 12, bottom: 40 };
// Single, double and step positions, bit strings and protection events jump between values.
const STATE_TYPES = [1, 2, 3, 4, 5, 6, 7, 8, 17, 18, 19, 20, 30, 31, 32, 33, 38, 39, 40];

const plot = byId("plot");
let chosen = null;
let samples = [];

export const reading = ({ text, unit }) => (text && unit ? `${text} ${unit}` : text);

const poller = new Poller(
  "points",
  () => ({ station: chosen.station, ioa: chosen.ioa, type: chosen.type, limit: 1 }),
  ({ points: [point] }) => {
    const time = Date.now();
    samples = samples.filter((sample) => sample.time > time - LONGEST_MS && sample.time <= time);
    samples.push({ time, value: point?.value ?? null, text: point?.text, good: point?.quality.length === 0 });
    setText(byId("trend-value"), point ? [reading(point), ...point.quality].join(" ") : "The point is gone");
    draw();
  },
);

export function follow(point) {
  chosen = point;
  samples = [];
  setText(byId("trend-title"), [point.station, `IOA ${point.ioa}`, point.name].filter(Boolean).join(" · "));
  setText(byId("trend-value"), "");
  plot.replaceChildren();
  byId("trend").hidden = false;
  byId("trend-close").focus();
  poller.start();
}

function add(tag, attributes, text = "") {
  const element = document.createElementNS(plot.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  plot.append(element);
}

/** Round values that enclose the samples, each with its label. */
function valueTicks(known, isState) {
  const values = known.map((sample) => sample.value);
  let [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  if (low === high) {
    const room = isState ? 1 : Math.abs(low) / 100 || 1;
    [low, high] = isState && (low === 0 || low === 1) ? [0, 1] : [low - room, high + room];
  }
  const rough = Math.max((high - low) / 4, Math.abs(high) * 1e-10, isState ? 1 : 0);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10, 20].find((factor) => factor * decade >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(1, Math.ceil(high / step) - first) + 1 }, (_, index) => {
    const value = (first + index) * step;
    const word = isState && known.find((sample) => sample.value === value)?.text;
    return { value, label: word || String(Number(value.toPrecision(12))) };
  });
}

function draw() {
  const { width, height } = plot.getBoundingClientRect();
  if (width === 0 || samples.length === 0) return;
  const isState = STATE_TYPES.includes(chosen.type);
  const known = samples.filter((sample) => sample.value !== null);
  const ticks = valueTicks(known, isState);
  const [low, high] = [ticks[0].value, ticks.at(-1).value];
  const start = samples[0].time;
  const span = Math.max(SHORTEST_MS, samples.at(-1).time - start);
  const left = 16 + 7 * Math.max(3, ...ticks.map((tick) => tick.label.length));
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => left + ((time - start) / span) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);

  plot.replaceChildren();
  add("text", { x: 0, y: 14 }, chosen.unit || (isState ? "State" : "Value"));
  add("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, "Time on this device");
  for (const { value, label } of ticks) {
    add("path", { class: "grid", d: `M${left} ${y(value)}H${right}` });
    add("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, label);
  }
  const parts = width < 600 ? 2 : 6;
  for (let part = 0; part <= parts; part++) {
    const time = start + (span * part) / parts;
    const anchor = { 0: "start", [parts]: "end" }[part] ?? "middle";
    add("text", { x: x(time), y: bottom + 18, "text-anchor": anchor }, timeOfDay(time));
  }

  let [curve, marks, joinable] = ["", "", null];
  for (const { time, value, good } of samples) {
    const [across, up] = [x(time), y(value ?? low)];
    const usable = good && value !== null;
    if (!usable) marks += `M${across - 3} ${up - 3}l6 6m0 -6l-6 6`;
    else if (joinable === null || time - joinable > GAP_MS) curve += `M${across} ${up}h0`;
    else curve += isState ? `H${across}V${up}` : `L${across} ${up}`;
    joinable = usable ? time : null;
  }
  add("path", { class: "curve", d: curve });
  add("path", { class: "marks", d: marks });
}

addEventListener("resize", draw);
byId("trend-close").addEventListener("click", () => {
  poller.stop();
  byId("trend").hidden = true;
  byId("point-search").focus();
});
