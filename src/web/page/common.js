// What the views share: asking the gateway, tables, and formats.
// Whatever the gateway sends reaches the document through textContent alone.

const PERIOD_MS = 1000;
const PATIENCE_MS = 4000;

export const byId = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const timeOfDay = (ms) => new Date(ms).toLocaleTimeString("en-GB");

export function duration(seconds) {
  const whole = Math.floor(seconds);
  if (whole < 120) return `${whole} s`;
  if (whole < 7200) return `${Math.floor(whole / 60)} min`;
  if (whole < 172800) return `${Math.floor(whole / 3600)} h`;
  return `${Math.floor(whole / 86400)} days`;
}

/** Leaves equal text alone, so that a selection survives a refresh. */
export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

export function query(fields) {
  return new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== ""));
}

export const link = (view, fields) => `#${view}?${query(fields)}`;

/** Asks for one route each second while started, with one request under way at most. */
export class Poller {
  static #failing = new Map();
  static #lastAnswer = null;
  #run = null;

  constructor(route, fields, show) {
    Object.assign(this, { route, fields, show });
  }

  /** Starts afresh: the answer to an earlier question is never shown. */
  async start() {
    this.#run?.abort();
    const { signal } = (this.#run = new AbortController());
    while (!signal.aborted) {
      const period = new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
      await this.#ask(signal);
      await period;
    }
  }

  stop() {
    this.#run?.abort();
    this.#report(null);
  }

  async #ask(stopped) {
    try {
      const response = await fetch(`api/${this.route}?${query(this.fields())}`, {
        cache: "no-store",
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
      const body = await response.text();
      if (stopped.aborted) return;
      if (!response.ok) {
        this.#report(`The gateway refuses to answer (${response.status}: ${body.slice(0, 200).trim()}).`);
        return;
      }
      this.show(JSON.parse(body));
      if (Poller.#failing.size === 0) Poller.#lastAnswer = Date.now();
      this.#report(null);
    } catch (error) {
      console.warn(error);
      if (!stopped.aborted) this.#report("The gateway does not answer.");
    }
  }

  #report(failure) {
    if (failure) Poller.#failing.set(this, failure);
    else Poller.#failing.delete(this);
    const [first] = Poller.#failing.values();
    document.body.classList.toggle("silent", Boolean(first));
    byId("silent").hidden = !first;
    if (!first) return;
    const since = Poller.#lastAnswer ? ` What you see is from ${timeOfDay(Poller.#lastAnswer)} and is not live.` : "";
    setText(byId("silent"), `${first}${since} Retrying.`);
    showHealth("bad", "No answer");
  }
}

export function showHealth(tone, text) {
  byId("health").className = tone;
  setText(byId("health"), text);
  document.title = `${text} · ${byId("site").textContent}`;
}

/**
 * Returns a function that shows items in a table. A column is [title, classes, cell], where
 * `cell` gives an item's text, or {text, tone, href}. Rows are reused, which keeps the focus.
 */
export function table(id, columns) {
  const element = byId(id);
  const head = element.createTHead().insertRow();
  for (const [title, className] of columns) {
    head.append(Object.assign(document.createElement("th"), { textContent: title, className, scope: "col" }));
  }
  const body = element.createTBody();
  const addRow = () => {
    const row = body.insertRow();
    for (const [title, className] of columns) {
      const cell = Object.assign(row.insertCell(), { className });
      if (className.includes("labelled")) cell.dataset.label = title;
    }
    return row;
  };
  return (items) => {
    element.hidden = items.length === 0;
    while (body.rows.length > items.length) body.deleteRow(-1);
    items.forEach((item, index) => {
      const row = body.rows[index] ?? addRow();
      columns.forEach(([, , cell], column) => fill(row.cells[column], cell(item) ?? ""));
    });
  };
}

function fill(cell, content) {
  const { text, tone = "", href } = typeof content === "object" ? content : { text: content };
  if (text === "") return cell.replaceChildren();
  const tag = href ? "a" : "span";
  if (cell.firstChild?.localName !== tag) cell.replaceChildren(document.createElement(tag));
  const inner = cell.firstChild;
  if (inner.className !== tone) inner.className = tone;
  if (href && inner.getAttribute("href") !== href) inner.setAttribute("href", href);
  setText(inner, text);
}
