// The first page: whether anything needs attention, and what waits for someone.

import { stateOf } from "../cards/jobs.js";
import { attentionCard, overallCard } from "../cards/portfolio.js";
import { proposalInWords } from "../cards/proposals.js";
import { overallCharts } from "../cards/trends.js";
import { h } from "../lib/dom.js";
import { moment, percent, plural } from "../lib/format.js";
import { badge, card, heading, linkButton } from "../lib/parts.js";
import { nextSteps } from "./welcome.js";

async function openWork({ current: { trial }, may, read, link }) {
  const [referrals, { proposals }, { jobs }] = await Promise.all([
    read("decisions", { final_decision: "refer", limit: 1, count: true }),
    may("admin") ? read("admin/proposals", { status: "pending" }) : { proposals: [] },
    may("admin") ? read("admin/jobs", { limit: 1 }) : { jobs: [] },
  ]);
  const item = (route, text, ...rest) => h("li", h("a", { href: link(route) }, text), rest);
  const proposalItem = (each) =>
    item("champion", "A proposal waits for approval", `: ${proposalInWords(each)}.`);
  const jobItem = (job) => {
    const { text, tone } = stateOf(job);
    return item(
      "refresh",
      "The latest retrain",
      `, of ${moment(job.created_at)}: `,
      badge(text, tone),
    );
  };
  const items = [
    ...proposals.map(proposalItem),
    referrals.total > 0 && item("referrals", plural(referrals.total, "open referral")),
    trial &&
      item(
        "champion",
        "A trial is running",
        `: ${trial.challenger} has ${percent(trial.share)} of the references.`,
      ),
    ...jobs.map(jobItem),
  ].filter(Boolean);
  return items.length > 0 && card("Under way", h("ul.entries", items));
}

export async function overviewScreen(context) {
  const { current, read, link } = context;
  const [report, work] = await Promise.all([read("monitoring"), openWork(context)]);
  const about = current.champion
    ? `${current.name} is served by ${current.champion}.`
    : `${current.name} has no champion, so it answers only requests that name a model.`;
  return [
    heading(
      "Overview",
      about,
      report.overall && linkButton("See all the figures", link("monitoring")),
    ),
    attentionCard(report.attention, context),
    work,
    report.overall ? [overallCard(report, context), overallCharts(report)] : nextSteps(context),
  ];
}
