// An explanation is drawn by its fields, not by its family. Any other field is listed as it is.

import { bars, ruler, split } from "../lib/bars.js";
import { h } from "../lib/dom.js";
import {
  axisPercent,
  count,
  exact,
  figure,
  fixed,
  NONE,
  percent,
  plural,
  sentence,
  signed,
} from "../lib/format.js";
import { badge, caption, card, facts, table } from "../lib/parts.js";

const worstFirst = (rows) => rows.toSorted((a, b) => a.value - b.value);
const voteBadge = (vote) => badge(vote, vote === "bad" ? "bad" : "good");
const shown = (value) =>
  value === null ? "missing" : typeof value === "number" ? exact(value) : value;

/** The applicant's values on one line of an explanation. Earlier models give none. */
function ownValues({ characteristic, characteristics = [characteristic] }, values = {}) {
  return characteristics
    .filter((name) => Object.hasOwn(values, name))
    .map((name) => shown(values[name]))
    .join(" & ");
}

function points({ points: lines, base_points: base, total_points: own, multiplier = 1 }, answer) {
  const [total, digits] = [
    own ?? answer.score,
    lines.every((line) => Number.isInteger(line.points)) ? 0 : 2,
  ];
  const rows = lines.map((line) => ({
    label: line.characteristic,
    remark: line.bin,
    value: line.points * Math.sign(multiplier),
    text: signed(line.points, digits),
  }));
  return card(
    "Points by characteristic",
    bars("Points", worstFirst(rows)),
    caption(
      `Base points ${count(base)}, and ${signed(total - base, digits)} from these bins, make `,
      total !== answer.score && `a total of ${count(total)}, and so `,
      `the score of ${count(answer.score)}.`,
    ),
  );
}

function terms({ terms: lines, base_points: base, intercept, values }) {
  if (lines.every((line) => "points" in line)) {
    const rows = lines.map((line) => ({
      label: line.characteristic,
      remark: [ownValues(line, values), line.form].filter(Boolean).join(" · "),
      value: line.points,
      text: signed(line.points, 1),
    }));
    return card(
      "Points by term",
      bars("Terms", worstFirst(rows)),
      caption(`These and ${fixed(base, 1)} base points make the score.`),
    );
  }
  const rows = lines.map((line) => ({
    label: line.characteristic,
    remark: ownValues(line, values),
    value: line.value,
    text: signed(line.value, 3),
    tone: line.value > 0 ? "bad" : "good",
  }));
  return card(
    "Risk by term",
    bars("Terms", worstFirst(rows).reverse()),
    caption(
      `These and an intercept of ${fixed(intercept, 3)} make the risk, before calibration. `,
      "Higher is riskier.",
    ),
  );
}

function neighbours({ neighbours: { k, goods, bads, design_size: size } }) {
  return card(
    "Nearest past loans",
    split([
      { label: `${count(goods)} good`, value: goods, tone: "good" },
      { label: `${count(bads)} bad`, value: bads, tone: "bad" },
    ]),
    caption(
      `With k = ${count(k)}, among ${plural(size, "loan")}. Loans that tie share their places.`,
    ),
  );
}

function distances({ distances: lines, values }) {
  const rows = lines.map((line) => ({
    label: line.characteristic,
    remark: ownValues(line, values),
    value: line.distance,
    text: signed(line.distance, 2),
  }));
  return card(
    "Distance from the average bad loan",
    bars("Distances", worstFirst(rows)),
    caption("In standard deviations. Positive is safer."),
  );
}

function tally({ verdict, margin: value, cutoff_margin: limit }) {
  const reach = 1.5 * Math.max(Math.abs(value), Math.abs(limit));
  return [
    h(
      "p",
      "The vote is ",
      voteBadge(verdict),
      `: its margin for bad is ${figure(value)}, and approval needs ${figure(limit)} or less.`,
    ),
    ruler({ domain: [-reach, reach], value, range: [-reach, limit], write: figure }),
  ];
}

function premises({ premises: rules, good, bad, vote }) {
  const side = (label, tone, { support, working_set: size }) => ({
    label,
    tone,
    value: support / size,
  });
  const counted = good.working_set + bad.working_set;
  const trained = good.training_loans + bad.training_loans;
  const all = trained ? `${count(trained)} training loans` : "training loans";
  const among =
    counted === trained
      ? `all ${count(counted)} training loans`
      : `a sample of ${count(counted)}, drawn from the ${all}`;
  return card(
    "Rules that fit this applicant",
    vote
      ? tally(vote)
      : good.support + bad.support > 0 &&
          split([side("Support for good", "good", good), side("Support for bad", "bad", bad)]),
    rules.length > 0
      ? table(
          "Rules",
          [
            ["Vote", (rule) => voteBadge(rule.vote)],
            ["Rule", (rule) => rule.rule],
            [counted === trained ? "Loans" : "In sample", (rule) => count(rule.support), "figure"],
            ["Bad rate", (rule) => percent(rule.bad_rate), "figure"],
            ["Lift", (rule) => fixed(rule.lift, 2), "figure"],
          ],
          rules,
        )
      : h("p.soft", "No rule is strong enough to show."),
    caption(
      `In all, ${plural(good.premises, "premise")} found good loans like this one, `,
      `and ${count(bad.premises)} found bad ones. `,
      `Each votes by its support, as a share of its class. Loans are counted in ${among}.`,
    ),
  );
}

function interval({ pd_interval: [low, high], level, draws }, answer) {
  const kind = level ? `a ${percent(level, 0)} interval` : "an interval";
  return card(
    "How sure the PD is",
    ruler({ domain: [0, high], value: answer.pd, range: [low, high], write: axisPercent }),
    h(
      "p",
      `${percent(answer.pd, 2)}, with ${kind} `,
      `from ${percent(low, 2)} to ${percent(high, 2)}.`,
    ),
    draws && caption(`From ${plural(draws, "posterior draw")}.`),
  );
}

function votes({ votes: members, rule }) {
  const rows = members.map(({ family, weight, pd, vote }) => ({
    label: [family, " ", voteBadge(vote)],
    remark: `weight ${fixed(weight, 2)}`,
    value: pd,
    text: percent(pd),
    tone: vote === "bad" ? "bad" : "good",
  }));
  const combined = {
    blend: "Their log-odds are blended by weight.",
    majority: "The votes are counted.",
  }[rule];
  return card(
    "The members' votes",
    bars("Votes", rows),
    caption(
      "Each bar is a member's own PD, and it votes bad if that is above the bad rate. ",
      combined,
    ),
  );
}

const rateRuler = (rate) => ruler({ domain: [0, 1], value: rate, write: axisPercent });

function path({ path: conditions, leaf_bad_rate: rate }) {
  return card(
    "Path to the leaf",
    conditions.length > 0
      ? h(
          "ol.path",
          conditions.map((condition) => h("li", condition)),
        )
      : h("p.soft", "The model has one leaf for everyone."),
    rateRuler(rate),
    h("p", `The leaf's bad rate is ${percent(rate)}, before calibration.`),
  );
}

function forest({ mean_leaf_bad_rate: rate, trees }) {
  return card(
    "The trees' leaves",
    rateRuler(rate),
    h(
      "p",
      `Over ${plural(trees, "tree")}, the mean bad rate of this applicant's leaves `,
      `is ${percent(rate)}, before calibration.`,
    ),
  );
}

function networks({ networks: outputs, margin: mean }) {
  const rows = outputs.map((output, i) => {
    const value = 1 / (1 + Math.exp(-output));
    return {
      label: `Network ${i + 1}`,
      remark: `log-odds ${signed(output, 3)}`,
      value,
      text: percent(value),
      tone: "main",
    };
  });
  return card(
    "Risk by network",
    bars("Networks", rows),
    caption(`Before calibration. The model takes the mean of their log-odds, ${signed(mean, 3)}.`),
  );
}

function margin({ margin: value, trees, support_vectors: vectors }) {
  const reach = Math.max(2, Math.abs(value));
  const source =
    (trees && `, from ${plural(trees, "tree")}`) ||
    (vectors && `, from ${plural(vectors, "support vector")}`) ||
    "";
  return card(
    "Margin",
    ruler({ domain: [-reach, reach], value, write: figure }),
    h("p", `The margin is ${signed(value, 3)}${source}.`),
    caption("Before calibration. Higher is riskier."),
  );
}

function likeness({ log_likeness_to_goods: goods, log_likeness_to_bads: bads }) {
  const share = 1 / (1 + Math.exp(goods - bads));
  return card(
    "Likeness to past loans",
    split([
      { label: "To good loans", value: 1 - share, tone: "good" },
      { label: "To bad loans", value: share, tone: "bad" },
    ]),
    caption(
      `The logarithms are ${signed(goods, 3)} and ${signed(bads, 3)}. `,
      "Both classes count equally here, so this is not a PD.",
    ),
  );
}

function posterior({ posterior_mean: mean, posterior_sd: sd }) {
  const range = [mean - 2 * sd, mean + 2 * sd];
  return card(
    "The outcome that the process expects",
    ruler({
      domain: [Math.min(0, range[0]), Math.max(1, range[1])],
      value: mean,
      range,
      write: figure,
    }),
    h("p", `${fixed(mean, 3)}, with a standard deviation of ${fixed(sd, 3)}.`),
    caption(
      "A good loan is 0 and a bad one 1, before calibration. ",
      "The band is two standard deviations each way.",
    ),
  );
}

function applicant({ values }) {
  return card(
    "The values that were scored",
    facts(Object.entries(values).map(([name, value]) => [name, shown(value)])),
  );
}

// The field that calls for a drawing, the drawing, and the other fields that it shows.
const DRAWINGS = [
  ["pd_interval", interval, ["level", "draws"]],
  ["points", points, ["base_points", "total_points", "multiplier"]],
  ["terms", terms, ["base_points", "intercept", "values"]],
  ["neighbours", neighbours, []],
  ["distances", distances, ["values"]],
  ["premises", premises, ["good", "bad", "vote"]],
  ["votes", votes, ["rule"]],
  ["path", path, ["leaf_bad_rate"]],
  ["mean_leaf_bad_rate", forest, ["trees"]],
  ["networks", networks, ["margin"]],
  ["margin", margin, ["trees", "support_vectors"]],
  ["log_likeness_to_goods", likeness, ["log_likeness_to_bads"]],
  ["posterior_mean", posterior, ["posterior_sd"]],
  ["values", applicant, []],
];

const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** Any JSON value, as a table, a list of facts or text. */
export function plain(value, key = "") {
  if (value === null || value === undefined) return NONE;
  if (typeof value === "number")
    return /(bad|acceptance)_rate$/.test(key) ? percent(value) : figure(value);
  if (isRecord(value))
    return facts(Object.entries(value).map(([name, each]) => [sentence(name), plain(each, name)]));
  if (!Array.isArray(value)) return String(value);
  if (value.length && value.every(isRecord)) {
    const names = [...new Set(value.flatMap(Object.keys))];
    return table(
      sentence(key),
      names.map((name) => [sentence(name), (row) => plain(row[name], name)]),
      value,
    );
  }
  return value.length ? value.map((each, i) => [i > 0 && ", ", plain(each)]) : NONE;
}

export function evidence(answer) {
  const { explanation } = answer;
  const rest = new Map(Object.entries(explanation));
  const drawn = DRAWINGS.flatMap(([name, draw, others]) => {
    if (!rest.has(name)) return [];
    for (const each of [name, ...others]) rest.delete(each);
    return draw(explanation, answer);
  });
  return [
    drawn,
    rest.size > 0 &&
      card(drawn.length ? "Other evidence" : "Evidence", plain(Object.fromEntries(rest))),
  ];
}
