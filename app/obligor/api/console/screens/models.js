// A portfolio's model versions.

import { roleBadges } from "../cards/model-facts.js";
import { askToPromote } from "../cards/promotion.js";
import { h } from "../lib/dom.js";
import { count, fixed, moment, percent, plural } from "../lib/format.js";
import { button } from "../lib/forms.js";
import {
  caption,
  card,
  code,
  empty,
  heading,
  lacking,
  notices,
  table,
  unseen,
} from "../lib/parts.js";

function actions({ model, champion }, context) {
  const { current, may, link } = context;
  if (champion) return null;
  const href = link("compare", { first: current.champion, second: model });
  return h(
    "div.actions",
    current.champion && h("a", { href, "aria-label": `Compare ${model}` }, "Compare"),
    may("admin") &&
      button("Promote", () => askToPromote(context, model), { "aria-label": `Promote ${model}` }),
  );
}

export async function modelsScreen(context) {
  const { current, may, read, modelLink } = context;
  const { models, warnings } = await read("models");
  const columns = [
    ["Model", (each) => h("span", modelLink(each.model), roleBadges(each, current)), "whole"],
    ["Created", (each) => moment(each.created_at), "whole"],
    ["Loans", (each) => count(each.lineage.rows), "figure"],
    ["AUC", (each) => fixed(each.metrics.holdout?.auc, 3), "figure"],
    ["KS", (each) => fixed(each.metrics.holdout?.ks, 3), "figure"],
    ["Brier", (each) => fixed(each.metrics.holdout?.brier_score, 4), "figure"],
    ["Accepted", (each) => percent(each.metrics.holdout?.acceptance_rate), "figure"],
    [unseen("Actions"), (each) => actions(each, context), "figure"],
  ];
  const list = [
    caption(`${plural(models.length, "version")}, newest first.`),
    table("Versions", columns, models.toReversed(), { stacks: true }),
    caption(
      "Each model's figures are from its own hold-out, if it had one. ",
      "Those of models that were trained on different loans cannot be compared.",
    ),
  ];
  const none = empty("This portfolio has no model.", "Train one with ", code("obligor train"), ".");
  return [
    heading("Models", "A model never changes. The champion answers requests that name none."),
    notices(warnings),
    card(null, models.length > 0 ? list : none),
    !may("admin") && lacking("admin", "promote a model"),
  ];
}
