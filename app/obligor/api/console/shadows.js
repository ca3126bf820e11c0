// Shadow challengers, and each one against the champion.

import { path, post, request } from "./api.js";
import { split } from "./charts.js";
import { h } from "./dom.js";
import { count, fixed, moment, percent, plural, pValue } from "./format.js";
import { badge, button, caption, card, confirm, empty, field, guarded, heading, lacking, notices, problemBox, select, table, tiles } from "./parts.js";

const TONES = { current: "good", behind: "warn", failing: "bad", removed: "plain" };
const SETS = {
  both_approve: ["Both approve", "good"],
  swap_in: ["Only the shadow approves", "main"],
  swap_out: ["Only the champion approves", "warn"],
  neither_approves: ["Neither approves", "plain"],
};

function comparison(shadow, found) {
  const { outcomes } = found;
  return card(`${shadow} against ${found.champion}`,
    tiles(
      ["Agreement", percent(found.agreement), `on ${plural(found.decisions, "decision")}`],
      ["Shadow approves", percent(found.shadow_approval_rate), `champion ${percent(found.champion_approval_rate)}`],
      outcomes && ["Shadow's AUC", fixed(outcomes.shadow_auc, 3), `champion ${fixed(outcomes.champion_auc, 3)}; p ${pValue(outcomes.p_value)}`],
      outcomes && ["Shadow's Brier score", fixed(outcomes.shadow_brier, 4), `champion ${fixed(outcomes.champion_brier, 4)}`]),
    split(found.swap_sets.map(({ name, decisions }) => ({ label: SETS[name][0], tone: SETS[name][1], value: decisions }))),
    table(`Swap sets against ${found.champion}`, [
      ["Swap set", (set) => SETS[set.name][0]],
      ["Decisions", (set) => count(set.decisions), "figure"],
      ["Champion's PD", (set) => percent(set.champion_pd), "figure"],
      ["Shadow's PD", (set) => percent(set.shadow_pd), "figure"],
      ["Outcomes", (set) => count(set.outcomes), "figure"],
      ["Bad rate", (set) => percent(set.bad_rate), "figure"],
    ], found.swap_sets),
    caption(outcomes
      ? `AUC and Brier score are on ${plural(outcomes.loans, "loan")} that the champion approved. A small p says that the shadow's AUC is higher.`
      : "No outcome of these decisions counts yet."));
}

async function comparisons(read, ref) {
  try {
    const report = await read(path`shadows/${ref}`);
    return [
      notices(Object.entries(report.faults).map(([text, times]) => `${ref} refused ${plural(times, "applicant")}: ${text}`)),
      report.comparisons.map((each) => comparison(ref, each)),
      report.comparisons.length === 0 && card(null, empty(`${ref} has scored nothing yet.`, "A worker has it score each new decision of the champion.")),
    ];
  } catch (error) {
    if (error.name === "AbortError") throw error;
    return problemBox(error);
  }
}

export async function shadowsView({ query, portfolio, may, read, link, go, refresh, announce }) {
  const [{ shadows }, { models }] = await Promise.all([read("shadows"), read("models")]);
  const running = shadows.filter((each) => each.status !== "removed");
  const chosen = query.model ?? (running[0] ?? shadows[0])?.model;
  const spare = models.filter((model) => !model.champion && !running.some((each) => each.model === model.model));
  const outlet = h("div");

  const candidate = select(spare.toReversed().map((each) => [each.model, each.model]));
  const add = guarded(outlet, async () => {
    await post("admin/shadows", { portfolio, model: candidate.value });
    announce(`${candidate.value} is now a shadow.`);
    go("shadows", { model: candidate.value });
  });
  const stop = ({ model }) => () => confirm({
    title: `Stop ${model}?`,
    content: h("p", "It will score no more decisions. What it has scored can still be compared."),
    verb: "Stop",
    async work() {
      await request("DELETE", path`admin/shadows/${model}`, { query: { portfolio } });
      announce(`${model} is no longer a shadow.`);
      refresh();
    },
  });
  return [
    heading("Shadows", "A shadow scores the champion's decisions again, and never changes an answer.",
      may("admin") && spare.length > 0 && h("form.filters", { onsubmit: add }, field("Challenger", candidate), h("button.primary", "Add as a shadow"))),
    outlet,
    card(null,
      shadows.length > 0
        ? table("Shadows", [
          ["Model", (each) => h("a", { href: link("shadows", { model: each.model }), "aria-current": each.model === chosen && "true" }, each.model), "whole"],
          ["Status", (each) => [badge(each.status, TONES[each.status]), each.error && h("p.caption", each.error)]],
          ["Since", (each) => moment(each.since), "whole minor"],
          ["Scored", (each) => count(each.scored), "figure"],
          ["Refused", (each) => count(each.refused), "figure"],
          ["Due", (each) => count(each.due), "figure"],
          may("admin") && [h("span.unseen", "Actions"), (each) => each.status !== "removed" && button("Stop", stop(each), { "aria-label": `Stop ${each.model}` }), "figure"],
        ], shadows)
        : empty("There is no shadow.", "Add a model as one, to see how it would have decided before you promote it."),
      !may("admin") && lacking("admin", "add or stop a shadow")),
    chosen && await comparisons(read, chosen),
  ];
}
