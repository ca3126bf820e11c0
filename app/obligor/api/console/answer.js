// An answer: the decision, where its score lies, its reasons and its evidence.

import { bars, span } from "./charts.js";
import { h } from "./dom.js";
import { evidence } from "./evidence.js";
import { count, fixed, percent, plural } from "./format.js";
import { caption, card, decisionBadge, notices, rawJson, tiles } from "./parts.js";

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

/** `policy` is the model's, if the key may read it. */
export function answerCards(answer, policy) {
  const reasons = answer.reasons.map(({ code, text, characteristic, points }) => ({
    label: text,
    remark: [...new Set([text, code, characteristic])].slice(1).join(" · "),
    value: points,
    text: fixed(points, 2),
    tone: answer.decision === "approve" ? "main" : "bad",
  }));
  // Either warning says itself what the reasons were measured against.
  const isUsual = !answer.warnings.some(({ code }) => code === "reasons_against_cutoff" || code === "no_single_reason");
  const baseline = { all: "all applicants", cutoff: "applicants at the cut-off" }[policy?.baseline] ?? "the baseline";
  return [
    h("section.card.verdict", { "aria-label": "Decision" },
      tiles(
        ["Decision", decisionBadge(answer.decision), `by ${answer.model}`],
        ["Score", count(answer.score), policy && margin(answer.score, policy)],
        ["PD", percent(answer.pd, 2), "probability of default"],
        ["Grade", answer.grade]),
      policy && scoreScale(answer.score, policy)),
    notices(answer.warnings.map((warning) => warning.text)),
    card(answer.decision === "approve" ? "What holds the score down" : "Principal reasons",
      reasons.length > 0
        ? [bars("Reasons", reasons, { reach: SMALL_LOSS }), caption(isUsual ? `Points lost against ${baseline}.` : "In points, as the warning above explains.")]
        : h("p.soft", `Nothing falls short of ${baseline}.`)),
    evidence(answer),
    rawJson("The answer as JSON", answer),
  ];
}
