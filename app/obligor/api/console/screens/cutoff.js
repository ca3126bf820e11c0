// The cut-off explorer: approvals, bad rate and profit at each score.

import { modelOptions } from "../cards/model-facts.js";
import { path } from "../lib/api.js";
import { send } from "../lib/changes.js";
import { curveChart } from "../lib/charts.js";
import { fill, h } from "../lib/dom.js";
import { axisPercent, count, figure, fixed, percent } from "../lib/format.js";
import { button, confirm, field, filterForm, keeping, numberBox, select } from "../lib/forms.js";
import { caption, card, empty, heading, lacking, notice, table, tiles } from "../lib/parts.js";

// Profit is shown for this much applied for.
const PER = 1000;
const TABLE_ROWS = 12;

const asShare = (percentage) => (percentage ? Number(percentage) / 100 : undefined);
const asPercentage = (share) => (share === null ? null : Number((share * 100).toPrecision(12)));
const profitOf = (row) => (row.profit === null ? null : row.profit * PER);
const hasProfit = (curve) => curve.rows[0].profit !== null;

/** A cut-off between two scores approves the same loans as the higher. */
const rowAt = ({ rows }, cutoff) => ({ ...rows.find((row) => row.cutoff >= cutoff), cutoff });

function figures(curve, chosen) {
  const now = rowAt(curve, curve.cutoff);
  return tiles(
    ["Cut-off", count(chosen.cutoff), `now ${count(now.cutoff)}`],
    ["Approved", percent(chosen.approval_rate), `now ${percent(now.approval_rate)}`],
    ["Bad rate of the approved", percent(chosen.bad_rate), `now ${percent(now.bad_rate)}`],
    hasProfit(curve) && [
      `Profit on ${count(PER)} applied for`,
      fixed(profitOf(chosen), 1),
      `now ${fixed(profitOf(now), 1)}`,
    ],
  );
}

function charts(curve, chosen) {
  const chart = (title, valueOf, writeY) => {
    const point = (row) => [row.cutoff, valueOf(row)];
    return curveChart({
      title,
      series: [{ tone: "main", points: curve.rows.map(point) }],
      pins: [
        { label: "Now", tone: "plain", point: point(rowAt(curve, curve.cutoff)) },
        { label: "Chosen", tone: "warn", point: point(chosen) },
      ],
      writeX: count,
      writeY,
    });
  };
  return [
    chart("Approved, by cut-off", (row) => row.approval_rate, axisPercent),
    chart("Bad rate of the approved", (row) => row.bad_rate, axisPercent),
    chart(`Profit on ${count(PER)} applied for`, profitOf, figure),
  ];
}

function tableCard(curve) {
  const step = Math.ceil(curve.rows.length / TABLE_ROWS);
  const isNow = (row) => row.cutoff === curve.cutoff;
  return card(
    "Some cut-offs",
    table(
      "Some cut-offs",
      [
        [
          "Cut-off",
          (row) => (isNow(row) ? h("b", `${count(row.cutoff)} (now)`) : count(row.cutoff)),
          "whole",
        ],
        ["Approved", (row) => percent(row.approval_rate), "figure"],
        ["Bad rate", (row) => percent(row.bad_rate), "figure"],
        hasProfit(curve) && ["Profit", (row) => fixed(profitOf(row), 1), "figure"],
      ],
      curve.rows.filter((row, i) => i % step === 0 || isNow(row)),
    ),
  );
}

function askToRevise({ portfolio, model }, cutoff, { announce, go }) {
  confirm({
    title: `Make a version that approves from ${count(cutoff)}?`,
    verb: "Make the version",
    content: h("p", `It will score as ${model} does. It answers nobody until it is promoted.`),
    async work() {
      const made = await send("admin/revise", { portfolio, model, cutoff });
      announce([`${made.model} approves from ${count(cutoff)}.`, ...made.warnings].join(" "));
      go("compare", { first: model, second: made.model });
    },
  });
}

function explorer(curve, context) {
  const range = { min: curve.rows[0].cutoff, max: curve.rows.at(-1).cutoff, step: 1 };
  const slider = h("input", { type: "range", ...range, "aria-label": "Move the cut-off" });
  const box = numberBox({ ...range, required: true });
  const shown = h("div", { role: "status" });
  const drawn = h("div.charts");
  const revise = h("button.primary", "Use this cut-off");

  function choose(cutoff) {
    const chosen = rowAt(curve, cutoff);
    slider.value = cutoff;
    box.value = cutoff;
    revise.disabled = cutoff === curve.cutoff;
    fill(shown, figures(curve, chosen));
    fill(drawn, charts(curve, chosen));
  }
  slider.addEventListener("input", () => choose(slider.valueAsNumber));
  box.addEventListener("input", () => box.validity.valid && choose(box.valueAsNumber));
  choose(curve.cutoff);

  const [best] = curve.rows.toSorted((a, b) => b.profit - a.profit);
  const mayRevise = context.may("admin");
  const onsubmit = (event) => {
    event.preventDefault();
    if (mayRevise) askToRevise(curve, box.valueAsNumber, context);
  };
  return [
    card(
      null,
      shown,
      slider,
      h(
        "form.filters",
        { onsubmit },
        field("Approve from", box),
        hasProfit(curve) && button("Go to the highest profit", () => choose(best.cutoff)),
        mayRevise && revise,
      ),
      caption(
        `Measured on ${curve.measured_on}. A referral counts as not approved. `,
        hasProfit(curve) &&
          "Profit takes all loans to be of one amount. Its peak moves from sample to sample.",
      ),
    ),
    drawn,
  ];
}

export async function cutoffScreen(context) {
  const { query, current, may, read, go } = context;
  const { models } = await read("models");
  const ref = query.model ?? current.champion ?? models.at(-1)?.model;
  if (!ref) return [heading("Cut-off"), card(null, empty("This portfolio has no model."))];
  const economics = { margin: asShare(query.margin), loss_given_default: asShare(query.loss) };
  const curve = await read(path`models/${ref}/cutoffs`, economics);
  // A box stays empty while it means the recipe's figure, which another model may not share.
  const percentageBox = (name, share) =>
    numberBox(
      keeping(name, { min: 0, max: 100, value: query[name], placeholder: asPercentage(share) }),
    );
  const filters = filterForm(
    go,
    "cutoff",
    field("Model", select(modelOptions(models), curve.model, keeping("model"))),
    field("Margin, %", percentageBox("margin", curve.margin)),
    field("Loss given default, %", percentageBox("loss", curve.loss_given_default)),
    h("button", { "data-keeps-focus": "show" }, "Show"),
  );
  return [
    heading("Cut-off", "What another cut-off would have made of past loans.", filters),
    !hasProfit(curve) &&
      notice("info", "To see profit, give the margin on a good loan and the loss on a bad one."),
    explorer(curve, context),
    tableCard(curve),
    !may("admin") && lacking("admin", "make a version with another cut-off"),
  ];
}
