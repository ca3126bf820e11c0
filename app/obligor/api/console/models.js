// A portfolio's models, and the history of its champions.

import { path } from "./api.js";
import { h } from "./dom.js";
import { count, fixed, moment, NONE, percent, plural, sentence } from "./format.js";
import { badge, button, caption, card, empty, heading, lacking, notices, table, tiles } from "./parts.js";
import { askToPromote, askToRollBack, championHistory } from "./promoting.js";

export const roleBadges = (model) => [model.champion && [" ", badge("champion", "good")], model.pinned && [" ", badge("pinned")]];

export async function modelsView(context) {
  const { current, may, read, link } = context;
  const { models, promotions, warnings } = await read("models");
  const champions = championHistory(promotions);
  const held = (name, write) => (model) => write(model.metrics.holdout?.[name]);
  const threeDigits = (value) => fixed(value, 3);
  const actions = (model) => h("div.actions",
    h("a", { href: link(path`models/${model.model}/report`), "aria-label": `Report of ${model.model}` }, "Report"),
    may("admin") && button("Promote", () => askToPromote(context, model), { "aria-label": `Promote ${model.model}`, class: model.champion && "absent" }));

  return [
    heading("Models", "A model never changes. The champion answers requests that name none.",
      may("admin") && (champions.length > 1 || Boolean(current.trial)) && button("Roll back", () => askToRollBack(context, champions.slice(-2)))),
    card(null, tiles(
      ["Champion", current.champion ?? "none", promotions.length > 0 && `since ${moment(promotions.at(-1).at)}`],
      ["Versions", count(current.models)],
      ["Design set", plural(current.size, "loan"), `revision ${current.revision}`],
      ["Bad rate", current.size ? percent(current.bads / current.size) : NONE, plural(current.bads, "bad loan")])),
    notices(warnings),
    card("Versions",
      models.length > 0
        ? table("Versions", [
          ["Model", (model) => [h("a", { href: link(path`models/${model.model}`) }, model.model), roleBadges(model)], "whole"],
          ["Created", (model) => moment(model.created_at), "whole minor"],
          ["Loans", (model) => count(model.lineage.rows), "figure minor"],
          ["AUC", held("auc", threeDigits), "figure"],
          ["Gini", held("gini", threeDigits), "figure minor"],
          ["KS", held("ks", threeDigits), "figure minor"],
          ["Brier", held("brier_score", (value) => fixed(value, 4)), "figure minor"],
          ["Accepted", held("acceptance_rate", percent), "figure minor"],
          [h("span.unseen", "Actions"), actions, "figure"],
        ], models.toReversed())
        : empty("This portfolio has no model yet."),
      caption("Each model's figures are from its own hold-out, if it had one. Those of models trained on different loans cannot be compared."),
      !may("admin") && lacking("admin", "promote or roll back")),
    promotions.length > 0 && card("Champions", table("Champions", [
      ["When", (each) => moment(each.at), "whole"],
      ["Change", (each) => (each.action === "first" ? "First champion" : sentence(each.action))],
      ["To", (each) => [each.model, each.pinned && [" ", badge("pinned")]]],
      ["From", (each) => each.previous ?? NONE],
      ["By", (each) => each.actor],
    ], promotions.toReversed())),
  ];
}
