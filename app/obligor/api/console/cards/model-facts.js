// What the screens about models say of one.

import { h } from "../lib/dom.js";
import { count, moment, NONE, percent } from "../lib/format.js";
import { badge, code } from "../lib/parts.js";

export function roleBadges(model, { trial }) {
  return [
    model.champion && [" ", badge("champion", "info")],
    model.model === trial?.challenger && [" ", badge("on trial", "warn")],
    model.pinned && [" ", badge("pinned")],
  ];
}

/** For a list to choose from, newest first. */
export const modelOptions = (models) =>
  models
    .toReversed()
    .map(({ model, champion }) => [model, champion ? `${model} (champion)` : model]);

export const performanceOf = ({ metrics }) => metrics.holdout ?? metrics.development;

function grades({ grade_names: names, grade_scores: scores, grade_pds: pds }) {
  const limit = (i) => {
    if (i === names.length - 1) return "the rest";
    return pds ? `to PD ${percent(pds[i], 2)}` : `from ${count(scores[i])}`;
  };
  return names.map((name, i) => `${name} ${limit(i)}`).join(", ");
}

const GUARD_ACTIONS = { refer: "Refers", decline: "Declines" };

/** Pairs of a name and a value. */
export function policyFacts({ policy, recipe, guard }) {
  const { scale, economics } = recipe;
  const byGrade = (values) =>
    values.map((value, i) => `${policy.grade_names[i]} ${value}`).join(", ");
  const rule = ([name, { action, when, reason_code: reason }]) => [
    `Rule: ${name}`,
    h("span", `${action} if `, code(when), reason && ` (${reason})`),
  ];
  const anchor = `${count(scale.score)} at odds of ${count(scale.odds)} to 1`;
  const band = policy.baseline_band.map((score) => count(score)).join(" to ");
  return [
    ["Approved from", count(policy.cutoff)],
    [
      "Referred from",
      policy.refer_band ? count(policy.cutoff - policy.refer_band) : "No referrals by score",
    ],
    ["Grades", grades(policy)],
    ...Object.entries(policy.terms).map(([name, values]) => [`Terms: ${name}`, byGrade(values)]),
    ...Object.entries(recipe.rules).map(rule),
    [
      "Guard",
      guard ? `${GUARD_ACTIONS[policy.on_unknown]} approvals that rest on unknown values` : "None",
    ],
    economics && [
      "Loss given default",
      `${percent(economics.loss_given_default)} of ${economics.amount}`,
    ],
    economics && ["Margin", percent(economics.margin)],
    ["Scale", `${anchor}; ${count(scale.pdo)} points double them`],
    ["Reasons compare with", policy.baseline === "all" ? "All applicants" : `Scores from ${band}`],
  ].filter(Boolean);
}

export function lineageFacts({ lineage, created_by: creator }) {
  const { recalibration, imported_from: source } = lineage;
  return [
    [source ? "Imported" : "Trained", moment(lineage.trained_at)],
    source && ["Imported from", source],
    ["Registered by", creator],
    ["Loans", `${count(lineage.rows)}, of which ${count(lineage.bads)} bad`],
    lineage.since && ["Applications since", lineage.since],
    recalibration && [
      "Recalibrated",
      `${moment(recalibration.at)}, on ${count(recalibration.loans)} loans`,
    ],
    ["Design set revision", count(lineage.design_set_revision)],
    ["Seed", String(lineage.seed)],
    ["Revised from", lineage.revised_from ?? NONE],
  ].filter(Boolean);
}
