// Shadow challengers, and each one against the champion.

import { modelOptions } from "../cards/model-facts.js";
import { path } from "../lib/api.js";
import { split } from "../lib/bars.js";
import { send } from "../lib/changes.js";
import { h } from "../lib/dom.js";
import { count, fixed, moment, percent, plural, pValue } from "../lib/format.js";
import { button, confirm, field, guarded, select } from "../lib/forms.js";
import {
  badge,
  caption,
  card,
  empty,
  heading,
  lacking,
  notices,
  problemBox,
  table,
  tiles,
  unseen,
} from "../lib/parts.js";

const TONES = { current: "good", behind: "warn", failing: "bad", removed: "plain" };
const SWAP_SETS = {
  both_approve: { label: "Both approve", tone: "good" },
  swap_in: { label: "Only the shadow approves", tone: "main" },
  swap_out: { label: "Only the champion approves", tone: "warn" },
  neither_approves: { label: "Neither approves", tone: "plain" },
};

function comparisonCard(shadow, found) {
  const { outcomes, swap_sets: sets } = found;
  const basis = outcomes
    ? `AUC and Brier score are on ${plural(outcomes.loans, "loan")} that the champion approved. ` +
      "A small p says that the shadow's AUC is higher."
    : "No outcome of these decisions counts yet.";
  return card(
    `${shadow} against ${found.champion}`,
    tiles(
      ["Agreement", percent(found.agreement), `on ${plural(found.decisions, "decision")}`],
      [
        "Shadow approves",
        percent(found.shadow_approval_rate),
        `champion ${percent(found.champion_approval_rate)}`,
      ],
      outcomes && [
        "Shadow's AUC",
        fixed(outcomes.shadow_auc, 3),
        `champion ${fixed(outcomes.champion_auc, 3)}; p ${pValue(outcomes.p_value)}`,
      ],
      outcomes && [
        "Shadow's Brier score",
        fixed(outcomes.shadow_brier, 4),
        `champion ${fixed(outcomes.champion_brier, 4)}`,
      ],
    ),
    split(sets.map((set) => ({ ...SWAP_SETS[set.name], value: set.decisions }))),
    table(
      `Swap sets against ${found.champion}`,
      [
        ["Swap set", (set) => SWAP_SETS[set.name].label],
        ["Decisions", (set) => count(set.decisions), "figure"],
        sets.some((set) => set.amount !== null) && ["Amount", (set) => fixed(set.amount), "figure"],
        ["Champion's PD", (set) => percent(set.champion_pd), "figure"],
        ["Shadow's PD", (set) => percent(set.shadow_pd), "figure"],
        ["Outcomes", (set) => count(set.outcomes), "figure"],
        ["Bad rate", (set) => percent(set.bad_rate), "figure"],
      ],
      sets,
      { stacks: true },
    ),
    caption(basis),
  );
}

async function comparisons(shadow, read) {
  try {
    const report = await read(path`shadows/${shadow}`);
    const fault = ([text, times]) => `${shadow} refused ${plural(times, "applicant")}: ${text}`;
    const advice = "A worker has it score each new decision of the champion.";
    return [
      notices(Object.entries(report.faults).map(fault)),
      report.comparisons.map((each) => comparisonCard(shadow, each)),
      report.comparisons.length === 0 &&
        card(null, empty(`${shadow} has scored nothing yet.`, advice)),
    ];
  } catch (error) {
    if (error.name === "AbortError") throw error;
    return problemBox(error);
  }
}

function addForm(candidates, outlet, { portfolio, announce, go }) {
  const list = select(modelOptions(candidates));
  const onsubmit = guarded(outlet, async () => {
    const model = list.value;
    await send("admin/shadows", { portfolio, model });
    announce(`${model} is now a shadow.`);
    go("shadows", { model });
  });
  return h(
    "form.filters",
    { onsubmit },
    field("Challenger", list),
    h("button.primary", "Add as a shadow"),
  );
}

function stopButton({ model, status }, { portfolio, announce, refresh }) {
  const askToStop = () =>
    confirm({
      title: `Stop ${model}?`,
      content: h("p", "It will score no more decisions. What it has scored can still be compared."),
      verb: "Stop",
      async work() {
        await send(path`admin/shadows/${model}`, undefined, {
          method: "DELETE",
          query: { portfolio },
        });
        announce(`${model} is no longer a shadow.`);
        refresh();
      },
    });
  return status !== "removed" && button("Stop", askToStop, { "aria-label": `Stop ${model}` });
}

export async function shadowsScreen(context) {
  const { query, may, read, link } = context;
  const [{ shadows }, { models }] = await Promise.all([read("shadows"), read("models")]);
  const running = shadows.filter((each) => each.status !== "removed").map((each) => each.model);
  const chosen = query.model ?? running[0] ?? shadows[0]?.model;
  const candidates = models.filter((each) => !each.champion && !running.includes(each.model));
  const outlet = h("div");
  const choose = ({ model }) =>
    h("a", { href: link("shadows", { model }), "aria-current": model === chosen && "true" }, model);
  const columns = [
    ["Model", choose, "whole"],
    [
      "Status",
      (each) => h("div", badge(each.status, TONES[each.status]), each.error && caption(each.error)),
    ],
    ["Since", (each) => moment(each.since), "whole"],
    ["Scored", (each) => count(each.scored), "figure"],
    ["Refused", (each) => count(each.refused), "figure"],
    ["Due", (each) => count(each.due), "figure"],
    may("admin") && [unseen("Actions"), (each) => stopButton(each, context), "figure"],
  ];
  const advice = "Add a model as one, to see how it would have decided before you promote it.";
  return [
    heading(
      "Shadows",
      "A shadow scores the champion's decisions again, and never changes an answer.",
      may("admin") && candidates.length > 0 && addForm(candidates, outlet, context),
    ),
    outlet,
    card(
      null,
      shadows.length > 0
        ? table("Shadows", columns, shadows, { stacks: true })
        : empty("There is no shadow.", advice),
    ),
    chosen && (await comparisons(chosen, read)),
    !may("admin") && lacking("admin", "add or stop a shadow"),
  ];
}
