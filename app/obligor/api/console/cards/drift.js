// How far each column has moved, period by period, and in which bins.

import { legend, span } from "../lib/bars.js";
import { h } from "../lib/dom.js";
import { count, fixed, percent } from "../lib/format.js";
import { badge, caption, card, table, unseen } from "../lib/parts.js";
import { psiChart } from "./trends.js";

const SCORE = "(score)";

export function psiCell(shift) {
  const psi = fixed(shift?.psi, 3);
  return shift?.alarm ? h("span.alarm", psi, unseen(" (alarm)")) : psi;
}

function shareTable(label, kind, bins) {
  const highest = Math.max(...bins.flatMap((bin) => [bin.expected, bin.actual])) || 1;
  const bar = (tone, share) =>
    h(
      "span.track.thin",
      { "aria-hidden": "true" },
      h("i", { class: tone, style: span(0, share / highest) }),
    );
  return [
    table(
      label,
      [
        [kind, (bin) => bin.label],
        [unseen("Drawn"), (bin) => [bar("plain", bin.expected), bar("main", bin.actual)], "gauge"],
        ["Expected", (bin) => percent(bin.expected), "figure"],
        ["Actual", (bin) => percent(bin.actual), "figure"],
      ],
      bins.filter((bin) => bin.expected || bin.actual),
    ),
    legend([
      { label: "Development loans", tone: "plain" },
      { label: "Applicants", tone: "main" },
    ]),
  ];
}

function distributionCard(title, { bins, psi, critical_value: critical, empty_bins: emptyBins }) {
  const name = h("h2", { tabindex: -1, "data-keeps-focus": "column" }, `Distribution of ${title}`);
  if (bins.length === 0) return card(null, name, h("p.soft", "No request has carried it."));
  return card(
    null,
    name,
    shareTable(`Bins of ${title}`, "Bin", bins),
    caption(
      `Over all the periods shown. The PSI is ${fixed(psi, 3)}; `,
      `chance alone seldom gives more than ${fixed(critical, 3)}.`,
      emptyBins.length > 0 && ` Empty in one sample: ${emptyBins.join("; ")}.`,
    ),
  );
}

/** The score and then the columns: first those with an alarm, over all or in the latest period. */
function shiftsOf(total, rows) {
  const withAlarm = (shift) => ({
    ...shift,
    hasAlarm: shift.alarm || Boolean(shiftIn(rows.at(-1), shift)?.alarm),
  });
  const columns = total.columns.map(withAlarm);
  columns.sort((a, b) => b.hasAlarm - a.hasAlarm || (b.psi ?? -1) - (a.psi ?? -1));
  return [{ ...total.score, name: SCORE }, ...columns];
}

/** The column that the address names, or else the worst one with an alarm, or else the score. */
export function chosenColumn(total, rows, wanted) {
  const shifts = shiftsOf(total, rows);
  const named = shifts.find((each) => each.name === wanted);
  return named ?? shifts.find((each) => each.hasAlarm) ?? shifts[0];
}

function shiftIn(period, { name, role }) {
  return role ? period.columns.find((each) => each.name === name) : period.score;
}

/** `links` gives the address of one `column`, and a link to one `period`. */
export function driftCards({ total, rows, report, chosen, links }) {
  const shifts = shiftsOf(total, rows);
  const open = ({ name, role }) => {
    const properties = {
      href: links.column(name),
      "data-keeps-focus": "column",
      "aria-current": name === chosen.name && "true",
    };
    return [
      h("a", properties, role ? name : "Score"),
      role && role !== "scored" && [" ", badge(role)],
    ];
  };
  const rate = (name) => (shift) => shift.role && percent(shift[name]);
  const missing = (shift) =>
    shift.role && `${percent(shift.gap_rate)} (${percent(shift.expected_gap_rate)})`;
  const newestFirst = rows.length > 1 ? rows.toReversed() : [];
  const title = chosen.role ? chosen.name : "the score";
  return [
    h(
      "div.pair",
      distributionCard(title, chosen),
      psiChart(`PSI of ${title}`, rows, report.period, (row) => shiftIn(row, chosen)),
    ),
    card(
      "Drift by column",
      table(
        "Drift by column",
        [
          ["Column", open],
          ["All", psiCell, "figure"],
          ...newestFirst.map((row) => [
            links.period(row),
            (shift) => psiCell(shiftIn(row, shift)),
            "figure",
          ]),
          ["Missing (expected)", missing, "figure"],
          shifts.some((each) => each.absent_rate > 0) && [
            "Not sent",
            rate("absent_rate"),
            "figure",
          ],
          ["Unseen", rate("unseen_rate"), "figure"],
          ["Out of range", rate("out_of_range_rate"), "figure"],
        ],
        shifts,
      ),
      caption(
        "Each figure is a PSI against the development loans, marked if it raises an alarm. ",
        "Choose a column to see its bins, or a period to see it alone.",
      ),
      caption(report.psi_rule.text),
    ),
  ];
}

export function gradeCards({ grades, migration }) {
  const movesTo = (grade, to) => [
    grade.label,
    (from) => count(migration.counts[grades.indexOf(from)][to]),
    "figure",
  ];
  return h(
    "div.pair",
    card("Grades", shareTable("Grades", "Grade", grades)),
    migration &&
      card(
        "Moves between grades",
        table(
          "Moves between grades",
          [["From, to", (from) => h("b", from.label)], ...grades.map(movesTo)],
          grades,
        ),
        caption(
          "Of references that this model also scored in an earlier month. ",
          `The bandwidth is ${fixed(migration.upper_bandwidth, 2)} towards worse grades, `,
          `and ${fixed(migration.lower_bandwidth, 2)} towards better.`,
        ),
      ),
  );
}
