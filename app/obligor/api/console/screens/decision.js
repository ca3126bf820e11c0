// One application: what was asked, what the model answered, and what people made of it.

import { alternativesCard, alternativesTable, answerCards } from "../cards/answer.js";
import { deskOf, Draft } from "../cards/draft.js";
import { overrideForm, overrideHistory } from "../cards/override.js";
import { ask, get, path } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { asSent, count, moment } from "../lib/format.js";
import { button, guarded } from "../lib/forms.js";
import { card, code, facts, heading, lacking, loading, problemBox } from "../lib/parts.js";

/** The search can take a moment, so the rest of the screen does not wait for it. */
function alternativesOf({ decision_id: id, decision }, signal) {
  if (decision === "approve") return null;
  const place = h("div", alternativesCard(loading("Searching…")));
  const draw = ({ alternatives, adjustable }) => {
    if (alternatives.length > 0) return alternativesTable(alternatives);
    if (adjustable.length === 0)
      return h("p.soft", "This model's recipe marks no column as adjustable.");
    return h("p.soft", `No change of ${adjustable.join(" or ")} was found that would do.`);
  };
  get(path`decisions/${id}/alternatives`, {}, signal)
    .then(draw, (error) => !signal.aborted && problemBox(error))
    .then((content) => fill(place, alternativesCard(content)));
  return place;
}

function recordCard(decision, { may, modelLink }) {
  return card(
    "Record",
    facts([
      ["Made", moment(decision.created_at)],
      decision.date && ["Application date", decision.date],
      ["Asked by", decision.actor],
      ["Portfolio", decision.portfolio],
      ["Model", may("read") ? modelLink(decision.model) : decision.model],
      ["Design set revision", count(decision.design_set_revision)],
    ]),
  );
}

function applicantCard({ applicant }) {
  const shown = (value) => (value === null ? h("em.soft", "missing") : asSent(value));
  return card(
    "Applicant",
    facts(Object.entries(applicant).map(([name, value]) => [name, shown(value)])),
  );
}

function actions(decision, outlet, context) {
  const { may, read, go, announce } = context;
  const replay = guarded(outlet, async () => {
    const again = await ask(path`decisions/${decision.decision_id}/replay`);
    fill(
      outlet,
      h(
        "p.notice.good",
        { role: "status" },
        h("strong", "It replays. "),
        `${again.model} gives the same PD, score of ${count(again.score)}, decision and reasons.`,
      ),
    );
  });
  const tryWithChanges = () => {
    deskOf(context).draft = new Draft(decision.applicant);
    go("score", { model: may("score-any") ? decision.model : null });
  };
  const nextReferral = guarded(outlet, async () => {
    const { decisions } = await read("decisions", { final_decision: "refer", limit: 1 });
    if (decisions.length === 0) announce("No referral is waiting.");
    go(decisions.length > 0 ? path`referrals/${decisions[0].decision_id}` : "referrals");
  });
  const isSettled = decision.decision === "refer" && decision.final_decision !== "refer";
  return [
    may("score") && button("Try with changes", tryWithChanges),
    may("read") && button("Replay", replay),
    may("review") && isSettled && button("Next referral", nextReferral, { class: "primary" }),
  ];
}

export async function decisionScreen(context) {
  const {
    parts: [id],
    signal,
    may,
    read,
    link,
  } = context;
  const decision = await get(path`decisions/${id}`, {}, signal);
  context.portfolio ??= decision.portfolio;
  if (decision.portfolio !== context.portfolio) {
    location.replace(link(path`decisions/${id}`, { portfolio: decision.portfolio }));
    return heading("Decision", `It is in the portfolio ${decision.portfolio}.`);
  }
  // The decision can be read even if its model can no longer be loaded.
  const model = may("read") ? await read(path`models/${decision.model}`).catch(() => null) : null;
  const outlet = h("div");
  const title = decision.reference === null ? "Decision" : `Decision on ${decision.reference}`;
  const [verdict, ...explanation] = answerCards(
    decision,
    model?.policy,
    alternativesOf(decision, signal),
  );
  return [
    heading(title, code(decision.decision_id), actions(decision, outlet, context)),
    outlet,
    verdict,
    overrideHistory(decision),
    h(
      "div.columns.mirrored",
      h("div.result", explanation),
      h(
        "div",
        applicantCard(decision),
        may("review") ? overrideForm(decision, context) : lacking("review", "override a decision"),
        recordCard(decision, context),
      ),
    ),
  ];
}
