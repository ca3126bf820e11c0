// Monitoring's figures, drawn over time. A period without decisions keeps its place.

import { timeChart } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { axisPercent, count, fixed, percent } from "../lib/format.js";
import { withEmptyPeriods } from "../lib/periods.js";

const SHARES = { write: axisPercent, writeExactly: percent };
const INDICES = { write: (value) => fixed(value, 2), writeExactly: (value) => fixed(value, 3) };

/** Makes series and charts of one list of periods. */
class Trends {
  constructor(rows, length) {
    this.rows = withEmptyPeriods(rows, length);
  }

  values(pick, otherwise = null) {
    return this.rows.map((row) =>
      row.decisions === undefined ? otherwise : (pick(row) ?? otherwise),
    );
  }

  measured(label, pick, isAlarm = () => false) {
    return { label, tone: "main", values: this.values(pick), alarms: this.values(isAlarm, false) };
  }

  expected(label, pick) {
    return { label, dashed: true, values: this.values(pick) };
  }

  chart(title, options, ...series) {
    return timeChart({ title, series, periods: this.rows.map((row) => row.period), ...options });
  }

  decisions() {
    const kind = (label, name, tone) => ({
      label,
      tone,
      values: this.values((row) => row.final[name], 0),
    });
    return this.chart(
      "Final decisions",
      { stacked: true, write: count },
      kind("Approved", "approved", "good"),
      kind("Still referred", "referred", "warn"),
      kind("Declined", "declined", "bad"),
    );
  }

  badRate() {
    return this.chart(
      "Bad rate of booked loans",
      SHARES,
      this.measured(
        "Bad rate",
        (row) => row.outcomes?.bad_rate,
        (row) => row.outcomes?.result === "worse",
      ),
      this.expected("Their mean PD", (row) => row.outcomes?.mean_pd),
    );
  }

  meanPd() {
    return this.chart(
      "Mean PD of applicants",
      SHARES,
      this.measured("Mean PD", (row) => row.mean_pd),
    );
  }

  psi(title, shiftOf) {
    return this.chart(
      title,
      INDICES,
      this.measured(
        "PSI",
        (row) => shiftOf(row)?.psi,
        (row) => shiftOf(row)?.alarm,
      ),
      this.expected("Critical value", (row) => shiftOf(row)?.critical_value),
    );
  }
}

export function overallCharts({ overall_periods: rows, period }) {
  const trends = new Trends(rows, period);
  return h("div.charts", trends.decisions(), trends.badRate(), trends.meanPd());
}

export function modelCharts(rows, length) {
  const trends = new Trends(rows, length);
  const aucFell = (row) => row.alarms.some((alarm) => alarm.code === "auc_fell");
  const hasAuc = rows.some((row) => (row.outcomes?.auc ?? null) !== null);
  return h(
    "div.charts",
    trends.decisions(),
    trends.badRate(),
    trends.psi("Score drift (PSI)", (row) => row.score),
    trends.chart(
      "Approval rate",
      SHARES,
      trends.measured("By the model", (row) => row.approval_rate),
      trends.expected("Development, by score alone", (row) => row.expected_approval_rate),
    ),
    trends.meanPd(),
    hasAuc &&
      trends.chart(
        "AUC on approved loans",
        { ...INDICES, fromZero: false },
        trends.measured("AUC", (row) => row.outcomes?.auc, aucFell),
        trends.expected("Development, above the cut-off", (row) => row.outcomes?.expected_auc),
      ),
  );
}

export const psiChart = (title, rows, length, shiftOf) =>
  new Trends(rows, length).psi(title, shiftOf);
