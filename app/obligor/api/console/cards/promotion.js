// Changing the champion. Each change is previewed, and only what was previewed is sent.

import { ask, portfolioNow } from "../lib/api.js";
import { send } from "../lib/changes.js";
import { fill, h } from "../lib/dom.js";
import { count, percent, plural } from "../lib/format.js";
import { choice, commentBox, confirm, field, numberBox, tickBox, typed } from "../lib/forms.js";
import { caption, decisionBadge, loading, notice, notices, table } from "../lib/parts.js";

/** What a dry run says that the change would have made of recent decisions. */
export function impactOf({ recent, warnings }) {
  if (recent.decisions === 0) {
    return [h("p.soft", "There are no recent decisions to try it on."), notices(warnings)];
  }
  const [before, after] = [recent.approved_before, recent.approved_after];
  const rate = (approved) => `${count(approved)} (${percent(approved / recent.decisions)})`;
  return [
    h(
      "p",
      `Of the last ${plural(recent.decisions, "decision")}, `,
      `${count(recent.changed)} would have changed. `,
      `Approvals would go from ${rate(before)} to ${rate(after)}.`,
    ),
    recent.moves.length > 0 &&
      table(
        "Decisions that would change",
        [
          ["Was", (move) => decisionBadge(move.before)],
          ["Would be", (move) => decisionBadge(move.after)],
          ["Decisions", (move) => count(move.count), "figure"],
        ],
        recent.moves,
      ),
    recent.refused > 0 &&
      notice("bad", `It could not have scored ${plural(recent.refused, "applicant")}.`),
    notices(warnings),
  ];
}

function inWords({ model, share }, { name, champion, trial }) {
  if (share !== null) {
    const part = `${percent(share)} of the references in ${name}`;
    return `${model} will answer ${part}, and ${champion} the rest.`;
  }
  const replaced = champion && champion !== model ? `, in place of ${champion}` : "";
  const ended = trial ? ` That ends the trial of ${trial.challenger}.` : "";
  return `${model} will answer all requests to ${name}${replaced}.${ended}`;
}

/** After a lost reply: the plan, if the portfolio now is as the plan would leave it. */
async function inPlace(plan) {
  const { champion, trial } = await portfolioNow(plan.portfolio);
  const isInPlace =
    plan.share === null
      ? champion === plan.model && !trial
      : trial?.challenger === plan.model && trial.share === plan.share;
  return isInPlace ? plan : null;
}

function outcomeInWords(done) {
  if (done.proposal_id) return `${done.model} is proposed. Another admin must approve it.`;
  if (done.share !== null) return `${done.model} is on trial, with ${percent(done.share)}.`;
  return `The champion of ${done.portfolio} is now ${done.model}.`;
}

/**
 * `choices` gives the request's own fields from `controls`; `expectations` gives those that tie it
 * to its dry run; `wording` gives the title and the verb for that dry run.
 */
function askToChange(context, { target, title, controls, choices, expectations, wording }) {
  const { portfolio, announce, go } = context;
  const force = tickBox();
  const anyway = choice(
    "Go ahead, although recent requests have lacked an input that it needs",
    force,
  );
  anyway.hidden = true;
  const comment = commentBox();
  const preview = h("div.preview", { role: "status" });
  const wanted = () => ({ portfolio, force: force.checked, ...choices() });
  let previewed = null;

  function forgetPreview() {
    previewed = null;
    fill(dialog.submit, "Preview");
    fill(preview, h("p.soft", "Press Preview to see what would change."));
  }

  async function runPreview() {
    const request = wanted();
    fill(preview, loading("Trying it on recent decisions…"));
    const now = await portfolioNow(portfolio);
    const seen = { ...request, expected_champion: now.champion ?? undefined };
    const plan = await ask(target, { ...seen, dry_run: true });
    if (JSON.stringify(request) !== JSON.stringify(wanted())) return;
    previewed = { plan, request: { ...seen, ...expectations?.(plan) } };
    const words = wording(plan, now);
    fill(dialog.name, words.title);
    fill(dialog.submit, plan.needs_approval ? "Propose" : words.verb);
    fill(
      preview,
      h("p", h("strong", inWords(plan, now))),
      impactOf(plan),
      plan.needs_approval && caption("Nothing changes until another admin approves it."),
    );
  }

  async function carryOut() {
    const { plan, request } = previewed;
    const body = { ...request, comment: typed(comment) };
    announce(outcomeInWords(await send(target, body, { lookUp: () => inPlace(plan) })));
    go("champion");
  }

  async function work() {
    const isPreviewed = previewed !== null;
    try {
      await (isPreviewed ? carryOut() : runPreview());
    } catch (error) {
      if (!isPreviewed || error.status === 409) forgetPreview();
      if (/\bforce\b/.test(error.message)) anyway.hidden = false;
      throw error;
    }
    return isPreviewed;
  }

  const content = [
    h("div", { oninput: forgetPreview }, controls, anyway),
    preview,
    field("Comment", comment, "Why, for the audit log."),
  ];
  const dialog = confirm({ title, content, verb: "Preview", work });
  dialog.form.requestSubmit(dialog.submit);
}

/** With a `share`, the dialog starts as a trial. */
export function askToPromote(context, model, { share, pinned = false } = {}) {
  const isTrial = tickBox({ checked: share !== undefined });
  const percentage = numberBox({ min: 0, max: 100, required: true });
  percentage.value = Number(((share ?? 0.1) * 100).toPrecision(12));
  const shareField = field("Share of the traffic, %", percentage);
  const arrange = () => {
    shareField.hidden = percentage.disabled = !isTrial.checked;
  };
  isTrial.addEventListener("change", arrange);
  arrange();
  const pin = tickBox({ checked: pinned });
  const title = `Promote ${model}?`;
  askToChange(context, {
    target: "admin/promote",
    title,
    controls: [
      choice("Split the traffic", isTrial, "A trial: the champion keeps the rest."),
      shareField,
      choice(
        "Pin it",
        pin,
        "A model that follows the design set, as kNN does, stays as it was trained.",
      ),
    ],
    choices: () => ({
      model,
      pin: pin.checked,
      share: isTrial.checked ? percentage.valueAsNumber / 100 : undefined,
    }),
    wording: (plan) => ({ title, verb: plan.share === null ? "Promote" : "Split" }),
  });
}

export function askToRollBack(context) {
  askToChange(context, {
    target: "admin/rollback",
    title: "Roll back?",
    choices: () => ({}),
    expectations: (plan) => ({ expected_model: plan.model }),
    wording: (plan, { trial }) =>
      trial
        ? { title: `End the trial, and keep ${plan.model}?`, verb: "End the trial" }
        : { title: `Roll back to ${plan.model}?`, verb: `Roll back to ${plan.model}` },
  });
}
