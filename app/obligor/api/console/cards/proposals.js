// Changes that wait for a second person.

import { ask, get, path } from "../lib/api.js";
import { send } from "../lib/changes.js";
import { h } from "../lib/dom.js";
import { moment, NONE, percent, plural } from "../lib/format.js";
import { button, commentBox, confirm, field, guarded, typed } from "../lib/forms.js";
import { badge, caption, card, linkButton, table } from "../lib/parts.js";
import { impactOf } from "./promotion.js";

const TONES = { pending: "warn", approved: "good" };

export function proposalInWords({ action, model, share, champion, pinned }) {
  if (action === "two_person_off") return "Switch two-person approval off";
  const name = pinned ? `${model} (pinned)` : model;
  if (share !== null) return `Give ${name} ${percent(share)} of the traffic`;
  const verb = action === "rollback" ? "Roll back to" : "Promote";
  return `${verb} ${name}${champion ? `, in place of ${champion}` : ""}`;
}

/** `verdict` is "approve" or "reject". */
function askToDecide(proposal, verdict, preview, { announce, refresh }) {
  const address = path`admin/proposals/${proposal.proposal_id}`;
  const isApproval = verdict === "approve";
  const [verb, status] = isApproval ? ["Approve", "approved"] : ["Reject", "rejected"];
  const comment = commentBox();
  const lookUp = async () => (await get(address)).status === status;
  confirm({
    title: `${verb} this proposal?`,
    verb,
    content: [
      h("p", h("strong", `${proposalInWords(proposal)}.`)),
      preview,
      field("Comment", comment, "Why, for the audit log."),
    ],
    async work() {
      const reviewed = isApproval ? proposal.model_id : undefined;
      await send(
        `${address}/${verdict}`,
        { model_id: reviewed, comment: typed(comment) },
        { lookUp },
      );
      announce(`The proposal is ${status}.`);
      refresh();
    },
  });
}

async function previewOf({ portfolio, model, share, pinned, force }) {
  if (!model) return null;
  const request = { portfolio, model, share, pin: pinned, force, dry_run: true };
  return impactOf(await ask("admin/promote", request));
}

function pendingEntry(proposal, context) {
  const { identity, link } = context;
  const outlet = h("div");
  const isOwn = proposal.proposed_by.includes(identity.id);
  const review = guarded(outlet, async () => {
    askToDecide(proposal, "approve", await previewOf(proposal), context);
  });
  const reject = () => askToDecide(proposal, "reject", null, context);
  const pair = { first: proposal.champion, second: proposal.model };
  return h(
    "li",
    h("b", proposalInWords(proposal)),
    caption(`Proposed ${moment(proposal.proposed_at)}, by ${proposal.proposed_by}.`),
    proposal.comment && h("p.comment", proposal.comment),
    h(
      "div.actions",
      isOwn
        ? h("span.soft", "Another admin must approve it.")
        : button("Review and approve", review, { class: "primary" }),
      button(isOwn ? "Withdraw" : "Reject", reject),
      proposal.champion && linkButton("Compare", link("compare", pair)),
    ),
    outlet,
  );
}

export function pendingCard(proposals, context) {
  const pending = proposals.filter((each) => each.status === "pending");
  if (pending.length === 0) return null;
  return card(
    "Waiting for a second person",
    h(
      "ul.entries",
      pending.map((each) => pendingEntry(each, context)),
    ),
  );
}

export function decidedCard(proposals) {
  const decided = proposals.filter((each) => each.status !== "pending");
  if (decided.length === 0) return null;
  const columns = [
    ["Proposed", (each) => moment(each.proposed_at), "whole"],
    ["Change", proposalInWords, "long"],
    ["By", (each) => each.proposed_by],
    ["Status", (each) => badge(each.status, TONES[each.status])],
    ["Decided by", (each) => each.decided_by ?? NONE],
  ];
  return card(
    "Earlier proposals",
    caption(`${plural(decided.length, "proposal")}, newest first.`),
    table("Earlier proposals", columns, decided, { stacks: true }),
  );
}
