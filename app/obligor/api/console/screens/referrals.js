// The underwriters' queue: referrals that nobody has settled.

import { path } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, moment, percent } from "../lib/format.js";
import { button } from "../lib/forms.js";
import { pagedList } from "../lib/lists.js";
import { card, empty, heading, table } from "../lib/parts.js";

function whyReferred({ reasons, score_decision: byScore }) {
  const texts = reasons.filter(({ source }) => source !== "score").map(({ text }) => text);
  if (byScore === "refer") texts.push("The score is just under the cut-off");
  return texts.join("; ");
}

export async function referralsScreen({ read, link, refresh }) {
  const open = (each) => {
    const href = link(path`referrals/${each.decision_id}`);
    return h("a", { href }, each.reference ?? "No reference");
  };
  const columns = [
    ["Application", open],
    ["Referred", (each) => moment(each.created_at), "whole"],
    ["Score", (each) => count(each.score), "figure"],
    ["PD", (each) => percent(each.pd, 2), "figure"],
    ["Grade", (each) => each.grade],
    ["Why", whyReferred, "long"],
  ];
  const list = await pagedList({
    noun: "referral",
    rowsIn: "decisions",
    readPage: (page) => read("decisions", { final_decision: "refer", ...page }),
    draw: (rows) => table("Referrals", columns, rows, { stacks: true }),
    none: empty("No referral is waiting.", "Applications that the model refers appear here."),
  });
  const about = "Applications that wait for a person to approve or decline them.";
  return [heading("Referrals", about, button("Look again", refresh)), card(null, list)];
}
