// The audit log: who changed or exported what, when and why.

import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { asSent, NONE, sentence } from "../lib/format.js";
import { dateBox, field, filterForm, keeping, select, textBox } from "../lib/forms.js";
import { exportButton, pagedList } from "../lib/lists.js";
import { card, disclosure, empty, heading, table } from "../lib/parts.js";

const ACTIONS = [
  ["", "Any"],
  ["champion", "Promotions and rollbacks"],
  ["proposal", "Proposals"],
  ["model", "Models"],
  ["decision.override", "Overrides"],
  ["decision.export", "Exports of decisions"],
  ["design_set", "The design set"],
  ["job", "Jobs"],
  ["shadow", "Shadows"],
  ["portfolio", "Settings"],
  ["key", "Keys"],
  ["privacy", "Erasure and retention"],
  ["database", "The database"],
];

function details(event) {
  const given = Object.entries(event.details).filter(([, value]) => value !== null);
  const line = ([name, value]) => h("p.caption", `${sentence(name)}: ${asSent(value)}`);
  return disclosure(event.subject ?? "Details", [...given, ["event", event.id]].map(line));
}

const COLUMNS = [
  [
    "When (UTC)",
    (event) => new Date(event.at).toISOString().slice(0, 19).replace("T", " "),
    "whole",
  ],
  ["Who", (event) => event.actor],
  ["Action", (event) => event.action, "whole"],
  ["Portfolio", (event) => event.portfolio ?? NONE],
  ["Subject", details, "long"],
  ["Comment", (event) => event.comment ?? NONE, "long"],
];

/** The log starts with every portfolio, so its own filter for one is called `only`. */
const queryOf = ({ only, actor, action, from, to }) => ({
  portfolio: only,
  actor,
  action,
  from,
  to,
});

export async function auditScreen({ query, portfolios, signal, go }) {
  const list = await pagedList({
    noun: "event",
    rowsIn: "events",
    readPage: (page) => get("admin/audit", { ...queryOf(query), ...page }, signal),
    draw: (events) => table("Events", COLUMNS, events, { stacks: true }),
    none: empty("No event was found.", "Each change of a model, a key or a decision adds one."),
  });
  const outlet = h("div");
  const names = [["", "All"], ...portfolios.map(({ name }) => [name, name])];
  const isListed = ACTIONS.some(([action]) => action === (query.action ?? ""));
  const actions = isListed ? ACTIONS : [...ACTIONS, [query.action, query.action]];
  const search = filterForm(
    go,
    "audit",
    field("Who", textBox(keeping("actor", { value: query.actor }))),
    field("Action", select(actions, query.action, keeping("action"))),
    field("In portfolio", select(names, query.only, keeping("only"))),
    field("From", dateBox(keeping("from", { value: query.from }))),
    field("To", dateBox(keeping("to", { value: query.to }))),
    h("button.primary", { "data-keeps-focus": "search" }, "Search"),
    exportButton({
      outlet,
      target: "admin/audit",
      fileName: "audit.csv",
      queryOf: (values) => ({ ...queryOf(values), format: "csv" }),
    }),
  );
  const about = "Who changed or exported what, when and why. Nothing can edit it.";
  return [heading("Audit log", about), card(null, search, outlet, list)];
}
