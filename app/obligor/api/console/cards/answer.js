// An answer: the decision, where its score lies, its rules, reasons, terms and alternatives.

import { bars, span } from "../lib/bars.js";
import { h } from "../lib/dom.js";
import { asSent, count, fixed, percent, plural } from "../lib/format.js";
import {
  caption,
  card,
  decisionBadge,
  facts,
  notices,
  rawJson,
  table,
  tiles,
} from "../lib/parts.js";
import { evidence } from "./evidence.js";

// Reasons' bars reach at least this many points, so that a trifle is not drawn at full length.
const SMALL_LOSS = 20;
const SOURCES = { rule: "Rule", unknown_value: "Guard" };
const BASELINES = { all: "all applicants", cutoff: "applicants at the cut-off" };
// Either warning says itself what the reasons were measured against.
const OTHER_BASELINES = ["reasons_against_cutoff", "no_single_reason"];

function scoreScale(score, policy) {
  const { cutoff, grade_names: grades, grade_scores: gradeScores } = policy;
  const referFrom = cutoff - policy.refer_band;
  const known = [score, cutoff, referFrom, ...gradeScores];
  const room = Math.max((Math.max(...known) - Math.min(...known)) * 0.12, 10);
  const low = Math.min(...known) - room;
  const high = Math.max(...known) + room;
  const place = (value) => (value - low) / (high - low);
  const at = (value) => ({ left: `${100 * place(value)}%` });
  const between = (from, to) => span(place(from), place(to));
  const edges = [high, ...gradeScores, low];
  return h(
    "div.scale",
    { "aria-hidden": "true" },
    h(
      "div.zones",
      h("i.bad", { style: between(low, referFrom) }),
      h("i.warn", { style: between(referFrom, cutoff) }),
      h("i.good", { style: between(cutoff, high) }),
    ),
    h(
      "div.grades",
      grades.map((name, i) => h("span", { style: between(edges[i + 1], edges[i]) }, name)),
    ),
    h("b.score", { style: at(score) }, count(score)),
    h("span.cutoff", { style: at(cutoff) }, `cut-off ${count(cutoff)}`),
  );
}

function distanceToCutoff(score, { cutoff }) {
  if (score === cutoff) return "at the cut-off";
  const side = score > cutoff ? "over" : "under";
  return `${plural(Math.abs(score - cutoff), "point")} ${side} the cut-off`;
}

function verdictCard(answer, policy) {
  const override = answer.overrides?.at(-1);
  const isStopped = answer.score_decision !== answer.decision;
  return h(
    "section.card.verdict",
    { "aria-label": "Decision" },
    tiles(
      override && ["Final decision", decisionBadge(override.decision), "by override"],
      [
        override ? "Model's decision" : "Decision",
        decisionBadge(answer.decision),
        `by ${answer.model}`,
      ],
      isStopped && [
        "Score alone",
        decisionBadge(answer.score_decision),
        "before rules and the guard",
      ],
      ["Score", count(answer.score), policy && distanceToCutoff(answer.score, policy)],
      ["PD", percent(answer.pd, 2), "probability of default"],
      ["Grade", answer.grade],
    ),
    policy && scoreScale(answer.score, policy),
  );
}

function rulesCard({ reasons, rules }) {
  const objections = reasons.filter(({ source }) => source !== "score");
  if (objections.length === 0) return null;
  return card(
    "Rules and the guard",
    facts(objections.map(({ source, code, text }) => [`${SOURCES[source]} · ${code}`, text])),
    rules.length > 0 && caption(`Rules that fired: ${rules.join(", ")}.`),
  );
}

function reasonsCard(answer, policy) {
  const isApproval = answer.decision === "approve";
  if (!isApproval && answer.score_decision === "approve") return null;
  const row = ({ code, text, characteristic, points }) => ({
    label: text,
    remark: !isApproval && [...new Set([text, code, characteristic])].slice(1).join(" · "),
    value: points,
    text: fixed(points, 2),
    tone: isApproval ? "plain" : "bad",
  });
  const rows = answer.reasons.filter(({ source }) => source === "score").map(row);
  const baseline = BASELINES[policy?.baseline] ?? "the baseline";
  const unit = answer.warnings.some(({ code }) => OTHER_BASELINES.includes(code))
    ? "In points, as the warning above explains."
    : `Points lost against ${baseline}.`;
  const drawn =
    rows.length > 0
      ? [bars("Reasons", rows, { reach: SMALL_LOSS }), caption(unit)]
      : h("p.soft", `Nothing falls short of ${baseline}.`);
  if (isApproval) {
    const remark = h("p.soft", "The model approves, so these are not reasons for a refusal.");
    return card("Where the score could be higher", rows.length > 0 && remark, drawn);
  }
  return card(
    answer.decision === "refer" ? "Why the model refers" : "Why the model declines",
    drawn,
  );
}

function termsCard(answer) {
  const final = answer.final_decision ?? answer.decision;
  const terms = final === "decline" ? [] : Object.entries(answer.terms ?? {});
  const rows = terms.map(([name, value]) => [name, asSent(value)]);
  if (answer.expected_loss !== null) rows.push(["Expected loss", fixed(answer.expected_loss, 2)]);
  if (rows.length === 0) return null;
  return card(final === "approve" ? "Terms" : "If it were approved", facts(rows));
}

export function alternativesTable(alternatives) {
  const change = ([name, value]) => `${name} to ${asSent(value)}`;
  return table(
    "Alternatives",
    [
      ["Change", (each) => Object.entries(each.changes).map(change).join(", and ")],
      ["Score", (each) => count(each.score), "figure"],
      ["PD", (each) => percent(each.pd, 2), "figure"],
    ],
    alternatives,
  );
}

export const alternativesCard = (...content) => card("What would be approved", content);

/** `policy` is the model's, if the key may read it. `alternatives` replaces that card. */
export function answerCards(answer, policy, alternatives) {
  // The console asks every model for alternatives, so it is no news that one has none.
  const warnings = answer.warnings.filter(({ code }) => code !== "nothing_adjustable");
  const own =
    answer.alternatives?.length > 0 && alternativesCard(alternativesTable(answer.alternatives));
  return [
    verdictCard(answer, policy),
    notices(warnings.map((warning) => warning.text)),
    rulesCard(answer),
    reasonsCard(answer, policy),
    termsCard(answer),
    alternatives ?? own,
    evidence(answer),
    rawJson("The answer as JSON", answer),
  ];
}
