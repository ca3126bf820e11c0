// Finding and exporting decisions.

import { path } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, moment, NONE, percent } from "../lib/format.js";
import { dateBox, field, filterForm, keeping, select, textBox } from "../lib/forms.js";
import { exportButton, pagedList } from "../lib/lists.js";
import { card, decisionBadge, empty, heading, table } from "../lib/parts.js";

const DECISIONS = [
  ["", "Any"],
  ["approve", "Approve"],
  ["refer", "Refer"],
  ["decline", "Decline"],
];

function finalDecision({ decision, final_decision: final }) {
  return h(
    "span",
    decisionBadge(final),
    final !== decision && h("span.soft", ` overrides ${decision}`),
  );
}

function firstReason({ final_decision: final, overrides, reasons }) {
  if (final === "approve") return NONE;
  return overrides.at(-1)?.reason_codes[0] ?? reasons[0]?.text ?? NONE;
}

function openById(go) {
  const box = textBox({ required: true });
  const onsubmit = (event) => {
    event.preventDefault();
    go(path`decisions/${box.value.trim()}`);
  };
  return h("form.filters", { onsubmit }, field("Decision id", box), h("button", "Open"));
}

async function modelFilter({ query, may, read }) {
  if (!may("read")) return null;
  const { models } = await read("models");
  const options = [["", "Any"], ...models.map(({ model }) => [model, model])];
  return field("Model", select(options, query.model, keeping("model")));
}

export async function decisionsScreen(context) {
  const { query, portfolio, may, read, go, link } = context;
  const { reference, model, final_decision, from, to } = query;
  const filters = { reference, model, final_decision, from, to };
  const open = (each) =>
    h("a", { href: link(path`decisions/${each.decision_id}`) }, moment(each.created_at));
  const columns = [
    ["Made", open, "whole"],
    ["Reference", (each) => each.reference ?? NONE],
    ["Model", (each) => each.model, "whole"],
    ["Score", (each) => count(each.score), "figure"],
    ["PD", (each) => percent(each.pd, 2), "figure"],
    ["Grade", (each) => each.grade],
    ["Decision", finalDecision],
    ["First reason", firstReason],
  ];
  const advice = Object.values(filters).some(Boolean)
    ? "Widen the search. A reference must be given in full."
    : "Each recorded score appears here.";
  const list = await pagedList({
    noun: "decision",
    rowsIn: "decisions",
    readPage: (page) => read("decisions", { ...filters, ...page }),
    draw: (rows) => table("Decisions", columns, rows, { stacks: true }),
    none: empty("No decision was found.", advice),
  });

  const outlet = h("div");
  const search = filterForm(
    go,
    "decisions",
    field("Reference", textBox(keeping("reference", { value: reference }))),
    await modelFilter(context),
    field("Final decision", select(DECISIONS, final_decision, keeping("final_decision"))),
    field("Made from", dateBox(keeping("from", { value: from }))),
    field("Made to", dateBox(keeping("to", { value: to }))),
    h("button.primary", { "data-keeps-focus": "search" }, "Search"),
    may("read") &&
      exportButton({
        outlet,
        target: "decisions/export",
        fileName: "decisions.csv",
        queryOf: (values) => ({ portfolio, ...values }),
      }),
  );
  const about = "Every recorded answer can be looked up, and computed again.";
  return [heading("Decisions", about, openById(go)), card(null, search, outlet, list)];
}
