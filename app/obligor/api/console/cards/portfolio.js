// A portfolio as a whole: what needs attention, and how all its models have done together.

import { h } from "../lib/dom.js";
import { count, percent } from "../lib/format.js";
import { badge, card, table, tiles } from "../lib/parts.js";
import { badRateTile, resultBadge } from "./backtest.js";

const LEVELS = {
  act: { title: "Needs attention", label: "act", tone: "bad" },
  watch: { title: "Worth watching", label: "watch", tone: "warn" },
  unknown: { title: "Too early to tell", label: "unknown", tone: "info" },
  ok: { title: "Nothing needs attention", tone: "good" },
};

export const toneOf = (attention) => LEVELS[attention.status].tone;

/** Where to look into a finding, and where to act on it. */
function remedies({ code, model }, { may, link }) {
  const to = (text, route, query) => [" ", h("a", { href: link(route, query) }, text)];
  if (code === "no_decisions") return null;
  if (code === "old_referrals") return to("Open the queue", "referrals");
  if (code === "trial") return to("See the trial", "champion");
  if (code === "no_guard" || code === "damaged_model") return to("See the models", "models");
  const figures = to("See the figures", "monitoring", { model });
  if (!may("admin")) return figures;
  if (code === "bad_rate") return [figures, " ·", to("Recalibrate or retrain", "refresh")];
  if (code === "auc_fell") return [figures, " ·", to("Retrain", "refresh")];
  return figures;
}

export function findingList({ findings }, context) {
  const entry = (finding) => {
    const { label, tone } = LEVELS[finding.level];
    return h("li", badge(label, tone), h("span", finding.text, remedies(finding, context)));
  };
  return h("ul.findings", findings.map(entry));
}

export function attentionCard(attention, context) {
  const { title, tone } = LEVELS[attention.status];
  return h(
    "section.card.attention",
    { class: tone },
    h("h2", title),
    attention.findings.length > 0
      ? findingList(attention, context)
      : h("p", attention.text.replace(`${title}.`, "")),
  );
}

function modelTable({ totals, period }, { query, current, link }) {
  const open = ({ model }) => {
    const href = link("monitoring", { ...query, period, model });
    return h(
      "span",
      h("a", { href }, model),
      model === current.champion && [" ", badge("champion", "info")],
    );
  };
  return table(
    "Models that served",
    [
      ["Model", open, "whole"],
      ["Decisions", (row) => count(row.decisions), "figure"],
      ["Approved", (row) => percent(row.final.approval_rate), "figure"],
      ["Outcomes", (row) => count(row.outcomes?.loans), "figure"],
      ["Bad rate", (row) => percent(row.outcomes?.bad_rate), "figure"],
      ["Expected", (row) => percent(row.outcomes?.mean_pd), "figure"],
      ["Back-test", (row) => resultBadge(row.outcomes)],
    ],
    totals,
    { stacks: true },
  );
}

export function overallCard(report, context) {
  const { overall, overall_periods: periods, totals } = report;
  const span = [...new Set([periods[0].period, periods.at(-1).period])].join(" to ");
  return card(
    totals.length > 1 ? "All models together" : `Decisions of ${totals[0].model}`,
    tiles(
      ["Decisions", count(overall.decisions), span],
      ["Approved", percent(overall.final.approval_rate), "after overrides"],
      ["Mean PD", percent(overall.mean_pd), "of all applicants"],
      badRateTile(overall.outcomes),
    ),
    totals.length > 1 && modelTable(report, context),
  );
}
