// A trial's two arms, side by side.

import { count, moment, NONE, percent, pValue, signed } from "../lib/format.js";
import { h } from "../lib/dom.js";
import { caption, card, table } from "../lib/parts.js";

const MEASURES = [
  ["Applicants", null, (arm) => count(arm.applicants)],
  ["Approved by the model", "approval_rate", (arm) => percent(arm.approval_rate)],
  ["Approved in the end", "final_approval_rate", (arm) => percent(arm.final_approval_rate)],
  ["Referred", "referral_rate", (arm) => percent(arm.referral_rate)],
  ["Overridden", "override_rate", (arm) => percent(arm.override_rate)],
  ["Mean PD", "mean_pd", (arm) => percent(arm.mean_pd)],
  ["Outcomes", null, (arm) => count(arm.outcomes.loans)],
  ["Bad rate", "bad_rate", (arm) => percent(arm.outcomes.bad_rate)],
];

function differenceInPoints(found) {
  if (!found) return NONE;
  const points = (share) => signed(100 * share, 1);
  return `${points(found.difference)} (${points(found.low)} to ${points(found.high)})`;
}

export function trialCard({ champion, challenger, differences, verdict, ...trial }) {
  const title = `Trial of ${challenger.model} against ${champion.model}`;
  const rows = MEASURES.map(([name, key, write]) => ({ name, write, found: differences[key] }));
  const end = trial.ended_at ? `to ${moment(trial.ended_at)}` : "and still running";
  return card(
    title,
    h("p", verdict),
    table(
      title,
      [
        ["Measure", (row) => row.name],
        [champion.model, (row) => row.write(champion), "figure"],
        [challenger.model, (row) => row.write(challenger), "figure"],
        ["Difference, in points (95% interval)", (row) => differenceInPoints(row.found), "figure"],
        ["p", (row) => pValue(row.found?.p_value), "figure"],
      ],
      rows,
    ),
    caption(
      `With ${percent(trial.share)} of the references, from ${moment(trial.started_at)} ${end}.`,
    ),
  );
}
