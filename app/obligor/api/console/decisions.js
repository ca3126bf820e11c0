// Finding decisions, and looking at one.

import { answerCards } from "./answer.js";
import { get, path, post, request } from "./api.js";
import { fill, h, save } from "./dom.js";
import { count, moment, NONE, percent, plural } from "./format.js";
import { button, card, decisionBadge, empty, facts, field, filtering, guarded, heading, keeping, select, table } from "./parts.js";

const PAGE = 50;

export async function decisionsView({ query, portfolio, read, go, link }) {
  const filters = { reference: query.reference, model: query.model, from: query.from, to: query.to };
  const [{ models }, first] = await Promise.all([read("models"), read("decisions", { ...filters, limit: PAGE })]);
  const [list, outlet] = [h("div"), h("div")];
  const shown = [];

  const extend = (page) => {
    const before = shown.length;
    shown.push(...page.decisions);
    const more = guarded(outlet, async () => extend(await read("decisions", { ...filters, limit: PAGE, cursor: page.next })));
    fill(list,
      table("Decisions", [
        ["Made", (each) => h("a", { href: link(path`decisions/${each.decision_id}`) }, moment(each.created_at)), "whole"],
        ["Reference", (each) => each.reference ?? NONE],
        ["Model", (each) => each.model, "whole minor"],
        ["Score", (each) => count(each.score), "figure"],
        ["PD", (each) => percent(each.pd, 2), "figure minor"],
        ["Grade", (each) => each.grade, "minor"],
        ["Decision", (each) => [decisionBadge(each.final_decision), each.final_decision !== each.decision && h("span.soft", ` overrides ${each.decision}`)]],
        ["First reason", (each) => (each.final_decision !== "approve" && (each.overrides.at(-1)?.reason_codes[0] ?? each.reasons[0]?.text)) || NONE, "minor"],
      ], shown),
      h("div.bar", h("p.caption", `${plural(shown.length, "decision")}, newest first.`), page.next && button("Show more", more)));
    if (before) list.querySelectorAll("tbody a")[before]?.focus();
  };
  if (first.decisions.length) extend(first);
  else fill(list, empty("No decision matches.", "A reference must be given in full."));

  const id = h("input", { type: "text", required: true, autocomplete: "off", spellcheck: "false" });
  const open = (event) => {
    event.preventDefault();
    go(path`decisions/${id.value.trim()}`);
  };
  const download = guarded(outlet, async () => {
    const response = await request("GET", "decisions/export", { query: { portfolio, ...filters } });
    save(await response.blob(), "decisions.csv");
  });
  return [
    heading("Decisions", "Every recorded answer can be looked up, and computed again.",
      h("form.filters", { onsubmit: open }, field("Decision id", id), h("button", "Open"))),
    card(null,
      h("form.filters", { onsubmit: filtering(go, "decisions"), role: "search" },
        field("Reference", h("input", keeping("reference", { type: "text", value: query.reference, autocomplete: "off" }))),
        field("Model", select([["", "Any"], ...models.map((each) => [each.model, each.model])], query.model, keeping("model"))),
        field("Made from", h("input", keeping("from", { type: "date", value: query.from }))),
        field("Made to", h("input", keeping("to", { type: "date", value: query.to }))),
        h("button.primary", { "data-keeps-focus": "search" }, "Search"),
        shown.length > 0 && button("Export all as CSV", download)),
      outlet,
      list),
  ];
}

export async function decisionView({ parts: [id], current, signal, may, link, go, memoryOf }) {
  const decision = await get(path`decisions/${id}`, {}, signal);
  const { portfolio, applicant } = decision;
  if (portfolio !== current.name) location.replace(link(path`decisions/${id}`, { portfolio }));
  // The decision can be read even if its model can no longer be loaded.
  const model = await get(path`models/${decision.model}`, { portfolio }, signal).catch(() => null);
  const outlet = h("div");
  const replay = guarded(outlet, async () => {
    const again = await post(path`decisions/${id}/replay`);
    const revision = again.design_set_revision === null ? "" : ` at revision ${again.design_set_revision} of its design set`;
    fill(outlet, h("p.notice.good", { role: "status" }, h("strong", "It replays. "),
      `${again.model}${revision} gives the same PD, score of ${count(again.score)}, grade, decision, reasons and evidence.`));
  });
  const vary = () => {
    const fields = Object.keys(model?.applicant_schema.properties ?? {});
    memoryOf(portfolio).applicant = { ...Object.fromEntries(fields.map((name) => [name, null])), ...applicant };
    go("score", { portfolio, model: may("score-any") ? decision.model : null });
  };
  return [
    heading(decision.reference === null ? "Decision" : `Decision on ${decision.reference}`, h("code", decision.decision_id),
      may("score") && button("Try with changes", vary), button("Replay", replay, { class: "primary" })),
    outlet,
    h("div.columns",
      h("div",
        card("Record", facts([
          ["Made", moment(decision.created_at)],
          decision.date && ["Application date", decision.date],
          ["Asked by", decision.actor],
          ["Portfolio", portfolio],
          ["Model", h("a", { href: link(path`models/${decision.model}`, { portfolio }) }, decision.model)],
          ["Design set revision", count(decision.design_set_revision)],
        ])),
        card("Applicant", facts(Object.entries(applicant).map(([name, value]) => [name, value === null ? h("em.soft", "missing") : String(value)])))),
      h("div.result", answerCards(decision, model?.policy))),
  ];
}
