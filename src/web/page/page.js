// Chooses the view. The address after # holds the view and its filters, so it can be bookmarked.

import { byId } from "./common.js";
import { status } from "./overview.js";
import * as points from "./points.js";
import * as records from "./records.js";
import * as traffic from "./traffic.js";

const views = { points, traffic, events: records.view("events", "Value"), audit: records.view("audit", "What") };

function route() {
  const [, name = "overview", fields] = location.hash.match(/^#(points|traffic|events|audit)(?:\?(.*))?$/) ?? [];
  for (const tab of document.querySelectorAll("nav a")) {
    const chosen = tab.hash === `#${name}`;
    byId(tab.hash.slice(1)).hidden = !chosen;
    tab.ariaCurrent = chosen ? "page" : null;
  }
  for (const [viewName, view] of Object.entries(views)) {
    if (viewName === name) view.open(new URLSearchParams(fields));
    else view.close();
  }
}

addEventListener("hashchange", route);
route();
status.start();
