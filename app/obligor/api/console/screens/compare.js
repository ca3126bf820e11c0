// Two models side by side.

import { lineageFacts, modelOptions, performanceOf, policyFacts } from "../cards/model-facts.js";
import { askToPromote } from "../cards/promotion.js";
import { path } from "../lib/api.js";
import { curveChart } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { axisPercent, count, fixed, NONE, percent } from "../lib/format.js";
import { button, field, filterForm, keeping, select } from "../lib/forms.js";
import { card, empty, heading, notice, table, unseen } from "../lib/parts.js";

const TONES = ["main", "warn"];

function performanceFacts(model) {
  const measured = performanceOf(model);
  return [
    ["AUC", fixed(measured.auc, 3)],
    ["KS", fixed(measured.ks, 3)],
    ["Brier score", fixed(measured.brier_score, 4)],
    ["Mean PD", percent(measured.mean_pd)],
    ["Bad rate", percent(measured.bad_rate)],
    ["Accepted", percent(measured.acceptance_rate)],
    ["Bad rate of the accepted", percent(measured.bad_rate_among_accepted)],
    ["Measured on", measured.measured_on],
  ];
}

function serviceFacts(model, totals) {
  const total = totals.find((each) => each.model === model.model);
  if (!total) return [["Decisions", "0"]];
  return [
    ["Decisions", count(total.decisions)],
    ["Approved", percent(total.approval_rate)],
    ["Score PSI", fixed(total.score.psi, 3)],
    ["Bad rate", percent(total.outcomes?.bad_rate)],
    ["Back-test", total.outcomes?.verdict ?? "No outcomes yet"],
  ];
}

const inputFacts = (model) =>
  model.characteristics.map(({ name, iv }) => [name, `IV ${fixed(iv, 3)}`]);

const textOf = (value) => value?.textContent ?? value;

/** `factsOf` gives a model's names and values. The second's are marked where they differ. */
function sideBySide(title, pair, factsOf) {
  const [first, second] = pair.map((model) => new Map(factsOf(model)));
  const marked = (name) => {
    const value = second.get(name) ?? NONE;
    const isSame = textOf(first.get(name)) === textOf(second.get(name));
    return isSame ? value : h("mark", value, unseen(" (differs)"));
  };
  const names = [...new Set([...first.keys(), ...second.keys()])];
  return h(
    "section.card.sides",
    h("h2", title),
    table(
      title,
      [
        [unseen("Name"), (name) => name, "soft"],
        [pair[0].model, (name) => first.get(name) ?? NONE],
        [pair[1].model, marked],
      ],
      names,
    ),
  );
}

function tradeOff(curves) {
  const point = (row) => [row.approval_rate, row.bad_rate];
  const ownCutoff = ({ rows, cutoff }) => point(rows.find((row) => row.cutoff === cutoff));
  return curveChart({
    title: "Bad rate of the approved, by approval rate",
    about: "Lower is better. A dot is a model's own cut-off.",
    series: curves.map((each, i) => ({
      label: each.model,
      tone: TONES[i],
      points: each.rows.map(point),
    })),
    pins: curves.map((each, i) => ({ tone: TONES[i], point: ownCutoff(each) })),
    writeX: axisPercent,
    writeY: axisPercent,
  });
}

function haveTheSameLoans(pair) {
  const [first, second] = pair.map((model) => {
    const { design_set_id: set, design_set_revision: revision, since, seed } = model.lineage;
    const { rows, bads, measured_on: sample } = performanceOf(model);
    return JSON.stringify([set, revision, since, seed, rows, bads, sample]);
  });
  return first === second;
}

export async function compareScreen(context) {
  const { query, current, may, read, go, link } = context;
  const { models } = await read("models");
  const about = "What differs in the second model is marked.";
  if (models.length < 2) {
    const advice = "Retrain, recalibrate or choose another cut-off to get a second.";
    return [heading("Compare"), card(null, empty("It takes two models to compare.", advice))];
  }
  const first = query.first ?? current.champion ?? models[0].model;
  const second = query.second ?? models.findLast((each) => each.model !== first).model;
  const [pair, curves, { totals }] = await Promise.all([
    Promise.all([first, second].map((ref) => read(path`models/${ref}`))),
    Promise.all([first, second].map((ref) => read(path`models/${ref}/cutoffs`))),
    read("monitoring"),
  ]);
  const picker = (label, name, { model }) =>
    field(label, select(modelOptions(models), model, keeping(name)));
  const promoter = ({ model, champion }) =>
    may("admin") && !champion && button(`Promote ${model}`, () => askToPromote(context, model));
  const caveat =
    !haveTheSameLoans(pair) &&
    notice(
      "warn",
      "These models were measured on different loans, so the figures do not say which is better. ",
      h("a", { href: link("shadows") }, "A shadow"),
      " compares them on the same applicants.",
    );
  return [
    heading(
      "Compare",
      about,
      filterForm(
        go,
        "compare",
        picker("First", "first", pair[0]),
        picker("Second", "second", pair[1]),
        pair.map(promoter),
      ),
    ),
    caveat,
    h("div.pair", sideBySide("In development", pair, performanceFacts), tradeOff(curves)),
    sideBySide("In service", pair, (model) => serviceFacts(model, totals)),
    sideBySide("Policy", pair, policyFacts),
    h(
      "div.pair",
      sideBySide("Inputs", pair, inputFacts),
      sideBySide("Lineage", pair, lineageFacts),
    ),
  ];
}
