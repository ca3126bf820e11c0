// Decisions by period: all models together, and then one model's drift and back-test.

import { backtestCard, badRateTile } from "../cards/backtest.js";
import { chosenColumn, driftCards, gradeCards, psiCell } from "../cards/drift.js";
import { findingList, overallCard, toneOf } from "../cards/portfolio.js";
import { strategyCards } from "../cards/strategy.js";
import { modelCharts, overallCharts } from "../cards/trends.js";
import { trialCard } from "../cards/trials.js";
import { h } from "../lib/dom.js";
import { count, fixed, NONE, percent, plural, sentence } from "../lib/format.js";
import { dateBox, field, filterForm, keeping, select } from "../lib/forms.js";
import {
  card,
  disclosure,
  empty,
  heading,
  linkButton,
  notice,
  notices,
  table,
  tiles,
} from "../lib/parts.js";

const LENGTHS = ["day", "week", "month", "quarter", "year"].map((each) => [each, sentence(each)]);
const SOURCES = [
  ["", "Real traffic"],
  ["true", "What-if scores"],
];
const MOST_PERIODS = 400;

function filters(report, total, { query, go, link }) {
  const { start, end } = query;
  const models = report.totals.map(({ model }) => [model, model]);
  const hasWhatIf = report.what_if || Object.keys(report.what_if_scores).length > 0;
  return filterForm(
    go,
    "monitoring",
    models.length > 1 && field("In detail", select(models, total.model, keeping("model"))),
    hasWhatIf && field("Of", select(SOURCES, query.what_if, keeping("what_if"))),
    field("By", select(LENGTHS, report.period, keeping("period"))),
    field("From", dateBox(keeping("start", { value: start }))),
    field("To", dateBox(keeping("end", { value: end }))),
    h("input", { type: "hidden", name: "column", value: query.column }),
    h("button", { "data-keeps-focus": "show" }, "Show"),
    Boolean(start || end) &&
      linkButton("All dates", link("monitoring", { ...query, start: null, end: null })),
  );
}

/** One sentence, with the rest folded away, so that the charts are in sight. */
function attentionNotice({ attention }, context) {
  const more =
    attention.findings.length > 1 &&
    disclosure(`All ${attention.findings.length} findings`, findingList(attention, context));
  return notice(toneOf(attention), h("p", attention.text), more);
}

function summaryCard(total, rows, length) {
  const expected = `${percent(total.expected_approval_rate)} in development`;
  return card(
    `${total.model} in detail`,
    tiles(
      ["Decisions", count(total.decisions), `in ${plural(rows.length, length)}`],
      [
        "Approved by the model",
        percent(total.approval_rate),
        `by score alone ${percent(total.score_approval_rate)}; ${expected}`,
      ],
      ["Score PSI", psiCell(total.score), `critical value ${fixed(total.score.critical_value, 3)}`],
      badRateTile(total.outcomes),
    ),
  );
}

function periodsCard(total, rows, periodLink) {
  const linesOf = (row, when) => row.alarms.map((alarm) => [h("b", `${when}: `), alarm.text]);
  const alarms = rows.toReversed().flatMap((row) => linesOf(row, row.period));
  if (rows.length > 1) alarms.unshift(...linesOf(total, "All periods"));
  return card(
    "Periods",
    table(
      "Periods",
      [
        ["Period", periodLink, "whole"],
        ["Decisions", (row) => count(row.decisions), "figure"],
        ["Approved", (row) => percent(row.approval_rate), "figure"],
        ["Mean score", (row) => fixed(row.mean_score), "figure"],
        ["Mean PD", (row) => percent(row.mean_pd), "figure"],
        ["Score PSI", (row) => psiCell(row.score), "figure"],
        ["Outcomes", (row) => count(row.outcomes?.loans), "figure"],
        ["Bad rate", (row) => percent(row.outcomes?.bad_rate), "figure"],
        ["AUC", (row) => fixed(row.outcomes?.auc, 3), "figure"],
        ["Alarms", (row) => row.alarms.length || NONE, "figure"],
      ],
      rows.toReversed(),
    ),
    alarms.length > 0 && disclosure(plural(alarms.length, "alarm"), notices(alarms)),
  );
}

function notesOf(report, total) {
  const { unlinked } = report.left_out;
  return [
    ...report.notes,
    total.repeats > 0 &&
      `No PSI counts ${plural(total.repeats, "decision")} that repeated a reference in a month.`,
    total.outside_filters > 0 &&
      `No PSI counts ${plural(total.outside_filters, "applicant")} outside the recipe's filters.`,
    unlinked > 0 && `No back-test counts ${plural(unlinked, "appended loan")} without a decision.`,
  ].filter(Boolean);
}

function modelDetail(report, total, { query, link }) {
  const rows = report.periods.filter((row) => row.model === total.model);
  const chosen = chosenColumn(total, rows, query.column);
  const address = (changes) =>
    link("monitoring", { ...query, model: total.model, column: chosen.name, ...changes });
  const links = {
    column: (column) => address({ column }),
    period: ({ period, start, end }) => h("a", { href: address({ start, end }) }, period),
  };
  return [
    summaryCard(total, rows, report.period),
    modelCharts(rows, report.period),
    backtestCard(total),
    driftCards({ total, rows, report, chosen, links }),
    strategyCards(total),
    gradeCards(total),
    periodsCard(total, rows, links.period),
    notices(notesOf(report, total), "info"),
  ];
}

export async function monitoringScreen(context) {
  const { query, current, read } = context;
  const { period, start, end, what_if } = query;
  const report = await read("monitoring", {
    period,
    start,
    end,
    what_if,
    last: start && MOST_PERIODS,
  });
  const totalOf = (model) => report.totals.find((each) => each.model === model);
  const total = totalOf(query.model) ?? totalOf(current.champion) ?? report.totals.at(-1);
  const top = [
    heading(
      "Monitoring",
      "Recorded decisions, by application date.",
      filters(report, total, context),
    ),
    attentionNotice(report, context),
  ];
  if (!total) {
    const none = empty(
      "There are no decisions to show.",
      "Those that are recorded appear here within seconds.",
    );
    return [top, notices(report.notes, "info"), card(null, none)];
  }
  const isSubstitute = query.model && query.model !== total.model;
  return [
    top,
    report.totals.length > 1 && [overallCard(report, context), overallCharts(report)],
    isSubstitute && notice("info", `${query.model} made none of these decisions.`),
    modelDetail(report, total, context),
    report.trials.map(trialCard),
  ];
}
