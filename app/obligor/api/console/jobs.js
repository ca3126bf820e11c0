// Starting, following and cancelling a retrain.

import { get, path, post } from "./api.js";
import { fill, h } from "./dom.js";
import { moment, percent, plural } from "./format.js";
import { badge, button, card, choice, confirm, empty, guarded, heading, notices, problemBox } from "./parts.js";

const TONES = { queued: "plain", running: "info", succeeded: "good", failed: "bad", cancelled: "plain" };
const PROMOTIONS = [
  ["never", "Never", "The new models wait for you to promote one."],
  ["if-better", "If better", "Only if it beats the champion on loans newer than those the champion was trained on."],
  ["always", "Always", "Of those ticked, the first in the list becomes the champion, whatever its figures."],
];
const isActive = (job) => job.status === "queued" || job.status === "running";

/** It is updated in place, so that following a job never takes the focus away. */
function jobEntry(first, link, changed) {
  const [state, detail] = [h("span"), h("div")];
  const name = first.families.join(", ") || "The champion's family";
  const cancel = button("Cancel", () => confirm({
    title: "Cancel this job?",
    content: h("p", "It will store no model."),
    verb: "Cancel the job",
    dismiss: "Let it run",
    work: async () => { await post(path`admin/jobs/${first.job_id}/cancel`); await changed(); },
  }));
  let shown;
  return {
    element: h("li", h("div.bar", h("div", h("b", name), " ", state,
      h("p.caption", `${moment(first.created_at)}, by ${first.actor}. Promote: ${first.promote}.`)), cancel), detail),
    update(job) {
      if (shown === (shown = JSON.stringify(job))) return;
      cancel.hidden = !isActive(job);
      fill(state, badge(job.status, TONES[job.status]));
      fill(detail,
        job.status === "queued" && h("p.soft", "Waiting for a worker. If none takes it, start one with ", h("code", "obligor worker"), "."),
        job.status === "running" && [
          h("progress", { max: 1, value: job.progress, "aria-label": `Progress of ${name}` }),
          h("p.caption", `${percent(job.progress, 0)}${job.step ? `: ${job.step}` : ""}`, job.attempts > 1 && ` (attempt ${job.attempts})`),
        ],
        job.models.length > 0 && h("p", "Made ", job.models.map((ref, i) => [i > 0 && ", ", h("a", { href: link(path`models/${ref}`) }, ref)]), ". ", job.promotion),
        job.error && h("p.notice.bad", job.error),
        notices(job.warnings));
    },
  };
}

export async function jobsView({ portfolio, current, signal, read, link, announce }) {
  const [{ families }, first] = await Promise.all([get("families", {}, signal), read("admin/jobs")]);
  const [list, trouble, outlet] = [h("ul.jobs"), h("div"), h("div")];
  const none = empty("No job has run yet.");
  const entries = new Map();
  let [timer, latest, active] = [0, 0, new Set()];

  const draw = (jobs) => {
    none.hidden = jobs.length > 0;
    for (const job of jobs.toReversed()) {
      if (!entries.has(job.job_id)) list.prepend(entries.set(job.job_id, jobEntry(job, link, poll)).get(job.job_id).element);
      entries.get(job.job_id).update(job);
      if (active.has(job.job_id) && !isActive(job)) announce(`The job ${job.status === "cancelled" ? "was cancelled" : job.status}.`);
    }
    active = new Set(jobs.filter(isActive).map((job) => job.job_id));
  };
  const later = () => { if (!signal.aborted) timer = setTimeout(poll, active.size ? 1000 : 10_000); };
  async function poll() {
    clearTimeout(timer);
    const turn = ++latest;
    try {
      const { jobs } = await read("admin/jobs");
      if (turn !== latest) return;
      draw(jobs);
      fill(trouble);
    } catch (error) {
      if (turn !== latest || signal.aborted) return;
      if (!trouble.hasChildNodes()) fill(trouble, problemBox(error, h("p", "The jobs below may be out of date. Trying again…")));
    }
    later();
  }
  signal.addEventListener("abort", () => clearTimeout(timer));
  draw(first.jobs);
  later();

  const queue = async (body) => { await post("admin/retrain", body); await poll(); };
  const start = guarded(outlet, async (event) => {
    const chosen = new FormData(event.target);
    const body = { portfolio, families: chosen.getAll("family"), promote: chosen.get("promote") };
    if (body.promote !== "always") return queue(body);
    return confirm({
      title: "Promote without a comparison?",
      content: h("p", `The new ${body.families[0] ?? "model"} will answer requests to ${portfolio} as soon as it is trained.`),
      verb: "Retrain and promote",
      work: () => queue(body),
    });
  });
  const usual = current.champion?.split(":")[0] ?? families[0];
  return [
    heading("Retrain", `On the design set as it is now (${plural(current.size, "loan")}), by the champion's recipe.`),
    h("div.columns",
      h("form", { onsubmit: start }, card("New job",
        h("fieldset", h("legend", "Families"), h("div.ticks", families.map((family) =>
          choice(family, h("input", { type: "checkbox", name: "family", value: family, checked: family === usual }))))),
        h("fieldset", h("legend", "Promote the result"), PROMOTIONS.map(([value, label, hint]) =>
          choice(label, h("input", { type: "radio", name: "promote", value, checked: value === "never" }), hint))),
        outlet,
        h("button.primary", "Start"))),
      card("Jobs", trouble, none, list)),
  ];
}
