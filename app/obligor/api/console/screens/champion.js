// Who answers now, what is proposed, and every change so far.

import { askToPromote, askToRollBack } from "../cards/promotion.js";
import { decidedCard, pendingCard } from "../cards/proposals.js";
import { trialCard } from "../cards/trials.js";
import { send } from "../lib/changes.js";
import { h } from "../lib/dom.js";
import { moment, NONE, percent, plural, sentence } from "../lib/format.js";
import { button, commentBox, confirm, field, typed } from "../lib/forms.js";
import { badge, caption, card, heading, lacking, linkButton, table, tiles } from "../lib/parts.js";

/** Each rollback undoes one promotion, and the first champion cannot be undone. */
function canRollBack(promotions) {
  const rollbacks = promotions.filter((each) => each.action === "rollback").length;
  return promotions.length - 2 * rollbacks > 1;
}

function askAboutTwoPerson({ portfolio, current, announce, refresh }) {
  const wanted = !current.two_person;
  const comment = commentBox();
  const effect = wanted
    ? "Each promotion will then need a second admin key, and so will switching this off."
    : "This is itself a proposal, which another admin must approve.";
  confirm({
    title: wanted ? "Require a second person?" : "Stop requiring a second person?",
    verb: wanted ? "Require it" : "Propose",
    content: [h("p", effect), field("Comment", comment, "Why, for the audit log.")],
    async work() {
      await send("admin/portfolios", { portfolio, two_person: wanted, comment: typed(comment) });
      announce(wanted ? "A promotion now needs two people." : "It is proposed.");
      refresh();
    },
  });
}

function controls(promotions, context) {
  const { trial, two_person: twoPerson } = context.current;
  const rollBack = () => askToRollBack(context);
  const promote = (share) => () =>
    askToPromote(context, trial.challenger, { share, pinned: trial.pinned });
  return h(
    "div.actions.spaced",
    trial && [
      button("Promote the challenger", promote()),
      button("Change the share", promote(trial.share)),
      button("End the trial", rollBack),
    ],
    !trial && canRollBack(promotions) && button("Roll back", rollBack),
    button(twoPerson ? "Stop requiring a second person" : "Require a second person", () =>
      askAboutTwoPerson(context),
    ),
  );
}

function historyCard(promotions, modelLink) {
  if (promotions.length === 0) return null;
  const columns = [
    ["When", (each) => moment(each.at), "whole"],
    ["Change", (each) => (each.action === "first" ? "First champion" : sentence(each.action))],
    [
      "To",
      (each) => h("span", modelLink(each.model), each.pinned && [" ", badge("pinned")]),
      "whole",
    ],
    ["From", (each) => each.previous ?? NONE, "whole"],
    ["By", (each) => each.actor],
    ["Approved by", (each) => each.approved_by ?? NONE],
    ["Comment", (each) => each.comment ?? NONE, "long"],
  ];
  return card(
    "History",
    caption(`${plural(promotions.length, "change")}, newest first.`),
    table("History", columns, promotions, { stacks: true }),
  );
}

export async function championScreen(context) {
  const { current, may, read, link, modelLink } = context;
  const { champion, trial } = current;
  const [{ promotions }, { proposals }, { trials }] = await Promise.all([
    read("promotions"),
    may("admin") ? read("admin/proposals", { limit: 1000 }) : { proposals: [] },
    trial ? read("monitoring") : { trials: [] },
  ]);
  const since = promotions.length > 0 && `since ${moment(promotions[0].at)}`;
  return [
    heading(
      "Champion",
      "The model that answers requests, and every change of it.",
      may("admin") && linkButton("Choose a model to promote", link("models")),
    ),
    pendingCard(proposals, context),
    card(
      null,
      tiles(
        ["Champion", champion ? modelLink(champion) : "None", since],
        [
          "On trial",
          trial ? modelLink(trial.challenger) : "None",
          trial && `${percent(trial.share)} of the references`,
        ],
        ["A change needs", current.two_person ? "Two people" : "One person"],
      ),
      may("admin") ? controls(promotions, context) : lacking("admin", "promote or roll back"),
    ),
    trials.filter((each) => !each.ended_at).map(trialCard),
    historyCard(promotions, modelLink),
    decidedCard(proposals),
  ];
}
