// An explanation is drawn by its fields, not by its family. Any other field is listed as it is.

import { bars, span, split, ticks } from "./charts.js";
import { h } from "./dom.js";
import { count, figure, fixed, NONE, percent, plural, sentence, signed } from "./format.js";
import { badge, caption, card, facts, table } from "./parts.js";

const worstFirst = (rows) => rows.toSorted((a, b) => a.value - b.value);
const voteBadge = (vote) => badge(vote, vote === "bad" ? "bad" : "good");

function points({ points: lines, base_points: base }, answer) {
  const rows = lines.map((line) => ({ label: line.characteristic, remark: line.bin, value: line.points, text: signed(line.points) }));
  return card("Points by characteristic",
    bars("Points", worstFirst(rows)),
    caption(`Base points ${count(base)}, and ${signed(answer.score - base)} from these bins, make the score of ${count(answer.score)}.`));
}

function terms({ terms: lines, base_points: base, intercept }) {
  if (lines.every((line) => "points" in line)) {
    const rows = lines.map((line) => ({ label: line.characteristic, remark: line.form, value: line.points, text: signed(line.points, 1) }));
    return card("Points by term", bars("Terms", worstFirst(rows)), caption(`They add to base points of ${fixed(base, 1)}.`));
  }
  const rows = lines.map(({ characteristic, value }) => ({ label: characteristic, value, text: signed(value, 3), tone: value > 0 ? "bad" : "good" }));
  return card("Risk by term",
    bars("Terms", worstFirst(rows).reverse()),
    caption(`They add to an intercept of ${fixed(intercept, 3)}, before calibration. Higher is riskier.`));
}

function neighbours({ neighbours: { k, goods, bads, design_size: size } }) {
  return card("Nearest past loans",
    split([{ label: `${count(goods)} good`, value: goods, tone: "good" }, { label: `${count(bads)} bad`, value: bads, tone: "bad" }]),
    caption(`With k = ${count(k)}, among ${plural(size, "loan")}. Loans that tie share their places.`));
}

function distances({ distances: lines }) {
  const rows = lines.map(({ characteristic, distance }) => ({ label: characteristic, value: distance, text: signed(distance, 2) }));
  return card("Distance from the average bad loan", bars("Distances", worstFirst(rows)), caption("In standard deviations. Positive is safer."));
}

function premises({ premises: rules, good, bad }) {
  return card("Rules that fit this applicant",
    rules.length > 0
      ? table("Rules", [
        ["Vote", (rule) => voteBadge(rule.vote)],
        ["Rule", (rule) => rule.rule],
        ["Loans", (rule) => count(rule.support), "figure"],
        ["Bad rate", (rule) => percent(rule.bad_rate), "figure"],
        ["Lift", (rule) => fixed(rule.lift, 2), "figure"],
      ], rules)
      : h("p.soft", "No rule is strong enough to show."),
    good && bad && caption(`In all, ${plural(good.premises, "premise")} found good loans like this one, and ${count(bad.premises)} found bad ones.`));
}

function interval({ pd_interval: [low, high], level, draws }, answer) {
  const marks = ticks(0, high);
  const place = (value) => value / marks.at(-1);
  return card("How sure the PD is",
    h("div.ruler", { "aria-hidden": "true" },
      h("i.range", { style: span(place(low), place(high)) }),
      h("i.pin", { style: { left: `${100 * place(answer.pd)}%` } }),
      marks.map((mark) => h("span", { style: { left: `${100 * place(mark)}%` } }, `${figure(mark * 100)}%`))),
    h("p", `${percent(answer.pd, 2)}, with ${level ? `a ${percent(level, 0)}` : "an"} interval from ${percent(low, 2)} to ${percent(high, 2)}.`),
    draws && caption(`From ${plural(draws, "posterior draw")}.`));
}

function votes({ votes: members, rule }) {
  const rows = members.map(({ family, weight, pd, vote }) => ({
    label: [family, " ", voteBadge(vote)], remark: `weight ${fixed(weight, 2)}`, value: pd, text: percent(pd), tone: vote === "bad" ? "bad" : "good",
  }));
  return card("The members' votes", bars("Votes", rows), caption("Each bar is a member's own PD.", rule && ` They are combined by the rule “${rule}”.`));
}

const path = ({ path: conditions }) => card("Path through the tree", h("ol.path", conditions.map((condition) => h("li", plain(condition)))));

// The field that calls for a drawing, the drawing, and the other fields that it shows.
const DRAWINGS = [
  ["pd_interval", interval, ["level", "draws"]],
  ["points", points, ["base_points"]],
  ["terms", terms, ["base_points", "intercept"]],
  ["neighbours", neighbours, []],
  ["distances", distances, []],
  ["premises", premises, ["good", "bad"]],
  ["votes", votes, ["rule"]],
  ["path", path, []],
];

const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** Any JSON value, as a table, a list of facts or text. */
export function plain(value, key = "") {
  if (value === null || value === undefined) return NONE;
  if (typeof value === "number") return key.endsWith("_rate") ? percent(value) : figure(value);
  if (isRecord(value)) return facts(Object.entries(value).map(([name, each]) => [sentence(name), plain(each, name)]));
  if (!Array.isArray(value)) return String(value);
  if (value.length && value.every(isRecord)) {
    const names = [...new Set(value.flatMap(Object.keys))];
    return table(sentence(key), names.map((name) => [sentence(name), (row) => plain(row[name], name)]), value);
  }
  return value.length ? value.map((each, i) => [i > 0 && ", ", plain(each)]) : NONE;
}

export function evidence(answer) {
  const { explanation } = answer;
  const rest = new Map(Object.entries(explanation));
  const drawn = DRAWINGS.filter(([name]) => rest.has(name)).map(([name, draw, others]) => {
    for (const each of [name, ...others]) rest.delete(each);
    return draw(explanation, answer);
  });
  return [drawn, rest.size > 0 && card(drawn.length ? "Other evidence" : "Evidence", plain(Object.fromEntries(rest)))];
}
