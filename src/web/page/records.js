// The sequence of events and the audit. The gateway searches and pages them.

import { Poller, byId, count, link, query, setText, table } from "./common.js";

const PAGE = 100;

/** Makes the view of this name, whose last column has this title. */
export function view(name, title) {
  const part = (id) => byId(`${name}-${id}`);
  const filters = () => ({ search: part("search").value.trim() });
  let offset = 0;

  const showRows = table(`${name}-table`, [
    ["Time", "time", (row) => row.time.replace("T", " ") || "–"],
    ["Station", "words", (row) => row.station],
    ["IOA", "number labelled", (row) => row.ioa],
    ["Name", "name", (row) => row.name || "–"],
    [title, name === "audit" ? "long" : "value lead", (row) => row.text],
  ]);

  function show({ total, rows }) {
    if (offset > 0 && offset >= total) return turnTo(0);
    showRows(rows);
    const range = `${count(offset + 1)} to ${count(offset + rows.length)} of ${count(total)}, newest first.`;
    setText(part("note"), total ? range : filters().search ? "Nothing matches." : "Nothing yet.");
    part("previous").disabled = offset === 0;
    part("next").disabled = offset + PAGE >= total;
  }

  const poller = new Poller(name, () => ({ ...filters(), offset }), show);

  function turnTo(first) {
    offset = Math.max(0, first);
    part("export").href = `api/${name}?${query({ ...filters(), format: "csv" })}`;
    poller.start();
  }

  part("search").addEventListener("input", () => {
    history.replaceState(null, "", link(name, filters()));
    turnTo(0);
  });
  part("previous").addEventListener("click", () => turnTo(offset - PAGE));
  part("next").addEventListener("click", () => turnTo(offset + PAGE));

  return {
    open(fields) {
      part("search").value = fields.get("search") ?? "";
      showRows([]);
      turnTo(0);
    },
    close: () => poller.stop(),
  };
}
