// Whether the loans went bad as often as their PDs said.

import { h } from "../lib/dom.js";
import { count, fixed, NONE, percent, plural, pValue } from "../lib/format.js";
import { badge, caption, card, empty, notice, table } from "../lib/parts.js";

const RESULTS = {
  worse: { text: "worse than expected", tone: "bad" },
  above: { text: "above expected", tone: "warn" },
  as_expected: { text: "as expected", tone: "info" },
  better: { text: "better than expected", tone: "info" },
  too_few: { text: "too few to tell", tone: "plain" },
};

const LEFT_OUT = {
  immature: "not yet matured",
  refused: "of declined applications",
  outside_filters: "outside the recipe's filters",
  withdrawn: "withdrawn",
};

export function resultBadge(outcomes) {
  if (!outcomes?.loans) return badge("no outcomes yet");
  const { text, tone } = RESULTS[outcomes.result];
  return badge(text, tone);
}

export function badRateTile(outcomes) {
  if (!outcomes?.loans) return ["Bad rate", NONE, "no outcomes yet"];
  const expected = `${percent(outcomes.mean_pd)} expected, on ${plural(outcomes.loans, "loan")} `;
  return ["Bad rate", percent(outcomes.bad_rate), [expected, resultBadge(outcomes)]];
}

function leftOutInWords(leftOut) {
  const kinds = Object.keys(LEFT_OUT).filter((kind) => leftOut[kind] > 0);
  const parts = kinds.map((kind) => `${count(leftOut[kind])} ${LEFT_OUT[kind]}`);
  return parts.length > 0 && caption(`Outcomes left out: ${parts.join("; ")}.`);
}

export function backtestCard({ model, outcomes, concentration, left_out: leftOut }) {
  const title = `Back-test of ${model}`;
  if (!outcomes?.loans) {
    const advice = "It needs matured outcomes, appended against their decisions.";
    return card(title, empty("No outcome counts yet.", advice), leftOutInWords(leftOut));
  }
  const expectedBads = (row) => row.expected_bads ?? row.loans * row.mean_pd;
  const { auc, expected_auc: expectedAuc, auc_test: aucTest } = outcomes;
  return card(
    title,
    notice(RESULTS[outcomes.result].tone, outcomes.verdict),
    table(
      "Back-test by grade",
      [
        ["Grade", (row) => row.grade],
        ["Loans", (row) => count(row.loans), "figure"],
        ["Bads", (row) => count(row.bads), "figure"],
        ["Expected bads", (row) => fixed(expectedBads(row), 1), "figure"],
        ["Bad rate", (row) => percent(row.bad_rate), "figure"],
        ["Mean PD", (row) => percent(row.mean_pd), "figure"],
        ["Jeffreys p", (row) => pValue(row.jeffreys_p), "figure"],
      ],
      [...outcomes.grades, { ...outcomes, grade: h("b", "All") }],
    ),
    caption(
      "A small p says that the PD is too low. ",
      auc !== null && [
        `The AUC on approved loans is ${fixed(auc, 3)}, `,
        `against ${fixed(expectedAuc, 3)} on ${outcomes.compared_with}. `,
      ],
      aucTest && `For a fall in AUC, p is ${pValue(aucTest.p_value)}. `,
      concentration?.verdict,
    ),
    leftOutInWords(leftOut),
  );
}
