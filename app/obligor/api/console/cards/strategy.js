// How often rules, the guard and people changed what the score said, and the money at stake.

import { h } from "../lib/dom.js";
import { count, fixed, NONE, percent, plural } from "../lib/format.js";
import { caption, card, facts, table } from "../lib/parts.js";

const OVERRIDES = {
  low_side: "Declines approved",
  high_side: "Approvals declined",
  referrals_approved: "Referrals approved",
  referrals_declined: "Referrals declined",
};

function rulesCard({ rules, guard }) {
  const rows = guard ? [...rules, { ...guard, name: "The guard", stopped: guard.fired }] : rules;
  if (rows.length === 0) return null;
  const doubts = Object.entries(guard?.characteristics ?? {}).map(
    ([name, times]) => `${name} (${count(times)})`,
  );
  return card(
    "Rules and the guard",
    table(
      "Rules and the guard",
      [
        ["Rule", (row) => row.name],
        ["Action", (row) => row.action],
        ["Fired", (row) => count(row.fired), "figure"],
        ["Rate", (row) => percent(row.rate), "figure"],
        ["Stopped", (row) => count(row.stopped), "figure"],
      ],
      rows,
    ),
    caption(
      "The score alone would have approved the stopped. ",
      doubts.length > 0 && `The guard objected to ${doubts.join(", ")}.`,
    ),
  );
}

function overridesCard({ overrides }) {
  if (!overrides) return null;
  const rows = Object.entries(OVERRIDES).map(([kind, name]) => ({ name, ...overrides[kind] }));
  const badRate = ({ outcomes }) =>
    outcomes?.loans ? `${percent(outcomes.bad_rate)} (${percent(outcomes.mean_pd)})` : NONE;
  return card(
    "Overrides",
    table(
      "Overrides",
      [
        ["Kind", (row) => row.name],
        ["Decisions", (row) => `${count(row.decisions)} of ${count(row.out_of)}`, "figure"],
        ["Rate", (row) => percent(row.rate), "figure"],
        ["Bad rate (PD)", badRate, "figure"],
      ],
      rows,
    ),
    caption(`${plural(overrides.referrals_open, "referral")} still open.`),
  );
}

function moneyCard({ money }) {
  if (!money) return null;
  const { matured } = money;
  return card(
    "Money",
    facts([
      ["Approved", fixed(money.approved)],
      ["Referred", fixed(money.referred)],
      ["Declined", fixed(money.declined)],
      ["Expected loss on the approved", fixed(money.expected_loss)],
      matured && ["Matured", fixed(matured.amount)],
      matured && [
        "Loss on the matured",
        `${fixed(matured.loss)}, against ${fixed(matured.expected_loss)} expected`,
      ],
    ]),
    money.without_amount > 0 &&
      caption(`${plural(money.without_amount, "decision")} had no amount.`),
  );
}

export const strategyCards = (total) =>
  h("div.pair", rulesCard(total), overridesCard(total), moneyCard(total));
