// One model's decisions by period: volume, approvals, drift and back-tests.

import { timeChart } from "./charts.js";
import { h } from "./dom.js";
import { driftCards, gradeCards, psiCell } from "./drift.js";
import { axisPercent, count, fixed, NONE, percent, plural, pValue, sentence } from "./format.js";
import { caption, card, disclosure, empty, field, filtering, heading, keeping, notices, select, table, tiles } from "./parts.js";

const LENGTHS = ["day", "week", "month", "quarter", "year"];

const share = (value, exact) => (exact ? percent(value) : axisPercent(value));
const index = (value, exact) => fixed(value, exact ? 3 : 2);

function charts(rows) {
  const periods = rows.map((row) => row.period);
  const of = (pick) => rows.map((row) => pick(row) ?? null);
  const raised = (code) => rows.map((row) => row.alarms.some((alarm) => alarm.code === code));
  const measured = (label, pick, code) => ({ label, values: of(pick), tone: "main", alarms: code && raised(code) });
  const expected = (label, pick) => ({ label, values: of(pick), dashed: true });
  const decisions = [["Approved", "approved", "good"], ["Referred", "referred", "warn"], ["Declined", "declined", "bad"]]
    .map(([label, name, tone]) => ({ label, tone, values: of((row) => row[name]) }));
  const hasOutcomes = rows.some((row) => row.outcomes?.loans);
  return h("div.charts", [
    { title: "Decisions", stacked: true, write: count, series: decisions.filter((each) => each.values.some(Boolean)) },
    { title: "Approval rate", write: share, series: [measured("Approved", (row) => row.approval_rate), expected("Development, by score alone", (row) => row.expected_approval_rate)] },
    {
      title: "Score drift (PSI)", write: index, about: "An alarm needs a shift that is both beyond chance and large enough to matter.",
      series: [measured("PSI", (row) => row.score.psi, "score_shift"), expected("Critical value", (row) => row.score.critical_value)],
    },
    { title: "Mean PD of applicants", write: share, series: [measured("Mean PD", (row) => row.mean_pd)] },
    hasOutcomes && { title: "Bad rate of approved loans", write: share, series: [measured("Bad rate", (row) => row.outcomes?.bad_rate, "pd_underestimated"), expected("Their mean PD", (row) => row.outcomes?.mean_pd)] },
    hasOutcomes && {
      title: "AUC on approved loans", write: index, fromZero: false,
      series: [measured("AUC", (row) => row.outcomes?.auc, "auc_fell"), expected("Development, above the cut-off", (row) => row.outcomes?.expected_auc)],
    },
  ].filter(Boolean).map((chart) => timeChart({ periods, ...chart })));
}

function alarms(total, rows) {
  const lines = (row, when) => row.alarms.map((alarm) => [h("b", `${when}: `), alarm.text]);
  const today = new Date().toISOString().slice(0, 10);
  const present = Math.max(rows.findLastIndex((row) => row.start <= today), 0);
  const latest = rows.length > 1 ? rows.slice(present).flatMap((row) => lines(row, row.period)) : [];
  const now = [...latest, ...lines(total, rows.length > 1 ? "All periods" : rows[0].period)];
  const earlier = rows.slice(0, present).toReversed().flatMap((row) => lines(row, row.period));
  return card("Alarms",
    notices(now, "bad") || h("p.notice.good", "None in the latest period, nor over all periods together."),
    earlier.length > 0 && disclosure(`${plural(earlier.length, "alarm")} in earlier periods`, notices(earlier)));
}

const leftOut = ({ repeats, outside_filters: outside }) => [
  repeats > 0 && `No PSI counts ${plural(repeats, "decision")} on a reference that was already scored that month.`,
  outside > 0 && `No PSI counts ${plural(outside, "applicant")} outside the recipe's filters.`,
].filter(Boolean);

function backtest({ outcomes, concentration }) {
  if (!outcomes?.loans) {
    const waiting = outcomes?.waiting ? `${plural(outcomes.waiting, "loan")} must still mature.` : "Append outcomes against their decision ids to get one.";
    return card("Back-test by grade", empty("No outcome counts yet.", waiting));
  }
  return card("Back-test by grade",
    h("p", outcomes.verdict),
    table("Back-test by grade", [
      ["Grade", (row) => row.grade],
      ["Loans", (row) => count(row.loans), "figure"],
      ["Bad", (row) => count(row.bads), "figure"],
      ["Bad rate", (row) => percent(row.bad_rate), "figure"],
      ["Mean PD", (row) => percent(row.mean_pd), "figure"],
      ["Jeffreys p", (row) => pValue(row.jeffreys_p), "figure"],
    ], [...outcomes.grades, { ...outcomes, grade: h("b", "All") }]),
    caption("A small p says that the PD is too low. ",
      outcomes.auc_test && `For a fall in AUC, against ${outcomes.compared_with}, p is ${pValue(outcomes.auc_test.p_value)}. `,
      concentration?.verdict));
}

const periodTable = (rows, zoom) => card("Periods", table("Periods", [
  ["Period", zoom, "whole"],
  ["Decisions", (row) => count(row.decisions), "figure"],
  ["Approved", (row) => percent(row.approval_rate), "figure"],
  ["Mean score", (row) => fixed(row.mean_score), "figure"],
  ["Mean PD", (row) => percent(row.mean_pd), "figure"],
  ["Score PSI", (row) => psiCell(row.score), "figure"],
  ["Outcomes", (row) => count(row.outcomes?.loans), "figure"],
  ["Bad rate", (row) => percent(row.outcomes?.bad_rate), "figure"],
  ["AUC", (row) => fixed(row.outcomes?.auc, 3), "figure"],
  ["Alarms", (row) => row.alarms.length || NONE, "figure"],
], rows.toReversed()));

export async function monitoringView({ query, current, read, go, link }) {
  const { period = "month", start, end } = query;
  const report = await read("monitoring", { period, start, end });
  const named = (ref) => report.totals.find((each) => each.model === ref);
  const total = query.model ? named(query.model) : named(current.champion) ?? report.totals.at(-1);
  const findings = notices(report.attention.findings.filter((each) => each.level === "act" && each.model !== total?.model).map((each) => each.text), "bad");
  const refs = [...new Set([...report.totals.map((each) => each.model), query.model].filter(Boolean))];
  const rows = report.periods.filter((row) => row.model === total?.model);

  const onchange = (event) => event.target.form.requestSubmit();
  const top = [
    heading("Monitoring", "Recorded decisions, by application date, against the loans that the model was developed on."),
    h("form.filters.card", { onsubmit: filtering(go, "monitoring") },
      refs.length > 0 && field("Model", select(refs.map((ref) => [ref, ref === current.champion ? `${ref} (champion)` : ref]), query.model ?? total.model, keeping("model", { onchange }))),
      field("By", select(LENGTHS.map((each) => [each, sentence(each)]), period, keeping("period", { onchange }))),
      field("From", h("input", keeping("start", { type: "date", value: start }))),
      field("To", h("input", keeping("end", { type: "date", value: end }))),
      h("button", { "data-keeps-focus": "show" }, "Show"),
      (start || end) && h("a.button", { href: link("monitoring", { model: query.model, period }) }, "All dates") || null),
  ];
  if (!total || !rows.length) {
    return [top, notices(report.notes, "info"), card(null, empty("There are no decisions to show.", "Those that are recorded appear here within seconds."))];
  }
  const { outcomes } = total;
  const zoom = (row) => h("a", { href: link("monitoring", { model: row.model, period, start: row.start, end: row.end }) }, row.period);
  return [
    top,
    findings,
    card(null, tiles(
      ["Decisions", count(total.decisions), `in ${plural(rows.length, period)}`],
      ["Approved", percent(total.approval_rate), `${total.score_approval_rate === total.approval_rate ? "" : `by score alone ${percent(total.score_approval_rate)}, and `}${percent(total.expected_approval_rate)} in development`],
      ["Score PSI", psiCell(total.score), `critical value ${fixed(total.score.critical_value, 3)}`],
      ["Bad rate", percent(outcomes?.bad_rate), outcomes?.loans ? `PD ${percent(outcomes.mean_pd)}, on ${plural(outcomes.loans, "loan")}` : "no outcomes yet"],
      ["AUC on approved", fixed(outcomes?.auc, 3), outcomes?.expected_auc && `${fixed(outcomes.expected_auc, 3)} in development`])),
    alarms(total, rows),
    notices([...report.notes, ...leftOut(total)], "info"),
    charts(rows),
    driftCards(total, rows, zoom),
    gradeCards(total),
    backtest(total),
    periodTable(rows, zoom),
  ];
}
