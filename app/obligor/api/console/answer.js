// An answer: the decision, where its score lies, its reasons and its evidence.

import { bars, span } from "./charts.js";
import { h } from "./dom.js";
import { evidence } from "./evidence.js";
import { count, exact, fixed, moment, percent, plural } from "./format.js";
import { caption, card, decisionBadge, facts, notices, rawJson, tiles } from "./parts.js";

// The bars of reasons reach at least this many points, so that a trifle is not drawn at full length.
const SMALL_LOSS = 20;

function scoreScale(score, { cutoff, refer_band: band, grade_names: names, grade_scores: lowest }) {
  const known = [score, cutoff, cutoff - band, ...lowest];
  const margin = Math.max((Math.max(...known) - Math.min(...known)) * 0.12, 10);
  const [low, high] = [Math.min(...known) - margin, Math.max(...known) + margin];
  const place = (value) => (value - low) / (high - low);
  const at = (value) => ({ left: `${100 * place(value)}%` });
  const edges = [high, ...lowest, low];
  return h("div.scale", { "aria-hidden": "true" },
    h("div.zones", [["bad", low, cutoff - band], ["warn", cutoff - band, cutoff], ["good", cutoff, high]].map(([tone, from, to]) =>
      h("i", { class: tone, style: span(place(from), place(to)) }))),
    h("div.grades", names.map((name, i) => h("span", { style: span(place(edges[i + 1]), place(edges[i])) }, name))),
    h("b.score", { style: at(score) }, count(score)),
    h("span.cutoff", { style: at(cutoff) }, `cut-off ${count(cutoff)}`));
}

function margin(score, { cutoff }) {
  return score === cutoff ? "at the cut-off" : `${plural(Math.abs(score - cutoff), "point")} ${score > cutoff ? "over" : "under"} the cut-off`;
}

const SOURCES = { rule: "Rule", unknown_value: "Guard" };

/** The final decision first, and then whatever differs from it. */
function verdicts({ decision, final_decision: final = decision, score_decision: byScore, overrides = [], model }) {
  const isOverridden = overrides.length > 0;
  return [
    isOverridden && ["Final decision", decisionBadge(final), `by ${overrides.at(-1).actor}`],
    [isOverridden ? "Model's decision" : "Decision", decisionBadge(decision), `by ${model}`],
    byScore !== decision && ["Score alone", decisionBadge(byScore), "before rules and the guard"],
  ];
}

function strategyCards({ reasons, rules, terms, expected_loss: loss, decision, final_decision: final = decision, overrides = [] }) {
  const objections = reasons.filter(({ source }) => source !== "score");
  const offer = final === "decline" ? [] : Object.entries(terms ?? {}).map(([name, value]) => [name, typeof value === "number" ? exact(value) : String(value)]);
  return [
    overrides.length > 0 && card("Overrides", facts(overrides.map((each) => [
      [decisionBadge(each.decision), ` ${moment(each.created_at)}, ${each.actor}`],
      [each.comment, each.reason_codes.length > 0 && ` (${each.reason_codes.join(", ")})`],
    ]))),
    objections.length > 0 && card("Rules and the guard",
      facts(objections.map(({ source, code, text }) => [`${SOURCES[source]} · ${code}`, text])),
      rules.length > 0 && caption(`Rules that fired: ${rules.join(", ")}.`)),
    (offer.length > 0 || loss !== null) && card(final === "refer" ? "Terms, if it is approved" : "Terms",
      facts([...offer, loss !== null && ["Expected loss", fixed(loss, 2)]])),
  ];
}

/** `policy` is the model's, if the key may read it. */
export function answerCards(answer, policy) {
  const reasons = answer.reasons.filter(({ source }) => source === "score").map(({ code, text, characteristic, points }) => ({
    label: text,
    remark: [...new Set([text, code, characteristic])].slice(1).join(" · "),
    value: points,
    text: fixed(points, 2),
    tone: answer.score_decision === "approve" ? "main" : "bad",
  }));
  // Either warning says itself what the reasons were measured against.
  const isUsual = !answer.warnings.some(({ code }) => code === "reasons_against_cutoff" || code === "no_single_reason");
  const baseline = { all: "all applicants", cutoff: "applicants at the cut-off" }[policy?.baseline] ?? "the baseline";
  return [
    h("section.card.verdict", { "aria-label": "Decision" },
      tiles(
        ...verdicts(answer),
        ["Score", count(answer.score), policy && margin(answer.score, policy)],
        ["PD", percent(answer.pd, 2), "probability of default"],
        ["Grade", answer.grade]),
      policy && scoreScale(answer.score, policy)),
    notices(answer.warnings.map((warning) => warning.text)),
    strategyCards(answer),
    (answer.decision === "approve" || answer.score_decision !== "approve") && card(answer.decision === "approve" ? "What holds the score down" : "Principal reasons",
      reasons.length > 0
        ? [bars("Reasons", reasons, { reach: SMALL_LOSS }), caption(isUsual ? `Points lost against ${baseline}.` : "In points, as the warning above explains.")]
        : h("p.soft", `Nothing falls short of ${baseline}.`)),
    evidence(answer),
    rawJson("The answer as JSON", answer),
  ];
}
