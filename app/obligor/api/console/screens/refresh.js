// Bringing a model up to date: retraining it, or only recalibrating its PDs.

import { followJobs } from "../cards/jobs.js";
import { modelOptions } from "../cards/model-facts.js";
import { get } from "../lib/api.js";
import { send } from "../lib/changes.js";
import { fill, h } from "../lib/dom.js";
import { percent, plural } from "../lib/format.js";
import { choice, confirm, dateBox, field, guarded, select, tickBox, typed } from "../lib/forms.js";
import { card, disclosure, heading, linkButton, notice, notices } from "../lib/parts.js";

// In the share of applicants approved.
const LARGE_MOVE = 0.05;

const PROMOTIONS = {
  never: ["Never", "The new models wait for you to promote one."],
  "if-better": [
    "If better",
    "Only if it beats the champion on loans that the champion has not seen.",
  ],
  always: ["Always", "The first family that is ticked becomes the champion, whatever its figures."],
};

function retrainForm(families, { portfolio, current, announce }, poll) {
  const usual = current.champion?.split(":")[0];
  const familyChoice = (family) =>
    choice(family, tickBox({ name: "family", value: family, checked: family === usual }));
  const promotionChoice = ([value, [label, hint]]) =>
    choice(
      label,
      h("input", { type: "radio", name: "promote", value, checked: value === "never" }),
      hint,
    );
  const since = dateBox();

  function onsubmit(event) {
    event.preventDefault();
    const values = new FormData(event.target);
    const body = {
      portfolio,
      families: values.getAll("family"),
      promote: values.get("promote"),
      since: typed(since),
    };
    const names = body.families.join(", ") || "the champion's family";
    const [label, effect] = PROMOTIONS[body.promote];
    confirm({
      title: `Retrain ${names}?`,
      content: [
        h("p", `On the loans of ${portfolio}`, body.since && ` since ${body.since}`, "."),
        notice(
          body.promote === "always" ? "warn" : "info",
          `Promote: ${label.toLowerCase()}. ${effect}`,
        ),
      ],
      verb: "Start the job",
      async work() {
        await send("admin/retrain", body);
        announce("The job is queued.");
        await poll();
      },
    });
  }

  const others = h("div.ticks", families.filter((family) => family !== usual).map(familyChoice));
  return h(
    "form",
    { onsubmit },
    card(
      "Retrain",
      h(
        "p.soft",
        `Fits new models to the design set (${plural(current.size, "loan")}). `,
        "Choose it when the ranking has weakened, or the applicants have changed.",
      ),
      h(
        "fieldset",
        h("legend", "Families"),
        families.includes(usual)
          ? [familyChoice(usual), disclosure("Other families", others)]
          : others,
      ),
      field("Only applications since", since, "Leave it empty to use them all."),
      h(
        "fieldset",
        h("legend", "Promote the result"),
        Object.entries(PROMOTIONS).map(promotionChoice),
      ),
      h("button.primary", "Retrain"),
    ),
  );
}

function recalibrationResult(source, done, { link, modelLink }) {
  const { loans, bad_rate: badRate, mean_pd_before: before, mean_pd: after } = done.recalibration;
  const movesApprovals = Math.abs(done.acceptance_rate - done.acceptance_rate_before) > LARGE_MOVE;
  const comparison = link("compare", { first: source, second: done.model });
  return h(
    "div",
    { role: "status" },
    done.model !== source &&
      notice(
        movesApprovals ? "warn" : "info",
        h("p", h("strong", modelLink(done.model), " is ready, and is not promoted.")),
        h(
          "p",
          `Of ${plural(loans, "newer loan")}, ${percent(badRate)} went bad. `,
          `Their mean PD goes from ${percent(before)} to ${percent(after)}, `,
          `and approvals by score `,
          `from ${percent(done.acceptance_rate_before)} to ${percent(done.acceptance_rate)}.`,
        ),
        h("div.actions", linkButton("Compare the two", comparison)),
      ),
    notices(done.warnings),
  );
}

function recalibrateForm(models, context) {
  const { portfolio, current } = context;
  const model = select(modelOptions(models), current.champion);
  const since = dateBox();
  const outlet = h("div");
  const onsubmit = guarded(outlet, async () => {
    const body = { portfolio, model: model.value, since: typed(since) };
    fill(outlet, recalibrationResult(body.model, await send("admin/recalibrate", body), context));
  });
  return h(
    "form",
    { onsubmit },
    card(
      "Recalibrate",
      h(
        "p.soft",
        "Keeps the ranking, and fits the PDs to outcomes that the model has not seen. ",
        "Choose it when the bad rate is off but the ranking holds.",
      ),
      field("Model", model),
      field("Only outcomes of applications since", since),
      outlet,
      h("button.primary", "Recalibrate"),
    ),
  );
}

export async function refreshScreen(context) {
  const [{ families }, { models }, jobs] = await Promise.all([
    get("families", {}, context.signal),
    context.read("models"),
    followJobs(context),
  ]);
  return [
    heading("Refresh", "Either way makes a new version, and leaves the old one as it is."),
    h(
      "div.columns",
      h("div", retrainForm(families, context, jobs.poll)),
      h("div", recalibrateForm(models, context), jobs.element),
    ),
  ];
}
