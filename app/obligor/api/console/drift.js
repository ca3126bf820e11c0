// How far each column has moved, period by period, and in which bins.

import { legend, span } from "./charts.js";
import { fill, h } from "./dom.js";
import { count, fixed, percent } from "./format.js";
import { badge, button, caption, card, table } from "./parts.js";

const RECENT = 8;

export const psiCell = (shift) =>
  shift?.alarm ? h("span.alarm", fixed(shift.psi, 3), h("span.unseen", " (alarm)")) : fixed(shift?.psi, 3);

function shares(label, kind, bins) {
  const top = Math.max(...bins.flatMap((bin) => [bin.expected, bin.actual])) || 1;
  const pair = (bin) => [["plain", bin.expected], ["main", bin.actual]].map(([tone, share]) =>
    h("span.track.thin", { "aria-hidden": "true" }, h("i", { class: tone, style: span(0, share / top) })));
  return table(label, [
    [kind, (bin) => bin.label],
    [legend([{ label: "Development", tone: "plain" }, { label: "Applicants", tone: "main" }]), pair, "gauge minor"],
    ["Development", (bin) => percent(bin.expected), "figure"],
    ["Applicants", (bin) => percent(bin.actual), "figure"],
  ], bins.filter((bin) => bin.expected || bin.actual));
}

function distribution(name, { bins, psi, critical_value: critical }) {
  return [
    h("h2", { tabindex: -1 }, `Distribution of ${name}`),
    bins.length > 0
      ? [
        shares(`Bins of ${name}`, "Bin", bins),
        caption(`Over all the periods shown. The PSI is ${fixed(psi, 3)}; chance alone seldom gives more than ${fixed(critical, 3)}.`),
      ]
      : h("p.soft", "No request has carried it."),
  ];
}

/** `zoom` gives a link to one period alone. */
export function driftCards(total, periods, zoom) {
  const shiftIn = (period, row) => (row.role ? period.columns.find((each) => each.name === row.name) : period.score);
  const columns = total.columns.toSorted((a, b) => b.alarm - a.alarm || (b.psi ?? -1) - (a.psi ?? -1));
  const worst = columns.find((each) => each.alarm);
  const detail = h("section.card", distribution(worst?.name ?? "the score", worst ?? total.score));
  const choose = (row) => () => {
    fill(detail, distribution(row.role ? row.name : "the score", row));
    detail.querySelector("h2").focus();
  };
  const recent = periods.length > 1 ? periods.slice(-RECENT) : [];
  return [
    card("Drift by column",
      table("Drift by column", [
        ["Column", (row) => [button(row.name, choose(row), { class: "link" }), row.role && row.role !== "scored" && [" ", badge(row.role)]]],
        ["All", psiCell, "figure"],
        ...recent.map((period) => [zoom(period), (row) => psiCell(shiftIn(period, row)), "figure"]),
        ["Missing (expected)", (row) => row.role && `${percent(row.gap_rate)} (${percent(row.expected_gap_rate)})`, "figure"],
        columns.some((each) => each.absent_rate > 0) && ["Not sent", (row) => row.role && percent(row.absent_rate), "figure"],
        ["Unseen", (row) => row.role && percent(row.unseen_rate), "figure"],
        ["Out of range", (row) => row.role && percent(row.out_of_range_rate), "figure"],
      ], [{ ...total.score, name: "Score" }, ...columns]),
      caption("Each figure is a PSI against the development loans. It is marked only if it raises an alarm, since a small period has a large PSI by chance. Choose a column to see its bins, or a period to see it alone.")),
    detail,
  ];
}

export function gradeCards({ grades, migration }) {
  const moves = (to) => [to.label, (from) => count(migration.counts[grades.indexOf(from)][grades.indexOf(to)]), "figure"];
  return h("div.pair",
    card("Grades", shares("Grades", "Grade", grades)),
    migration && card("Moves between grades",
      table("Moves between grades", [["From, to", (from) => h("b", from.label)], ...grades.map(moves)], grades),
      caption("Of references that this model also scored in an earlier month. ",
        `The bandwidth is ${fixed(migration.upper_bandwidth, 2)} towards worse grades, and ${fixed(migration.lower_bandwidth, 2)} towards better.`)));
}
