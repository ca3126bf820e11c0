// Retraining jobs, followed while the screen is open.

import { path } from "../lib/api.js";
import { send } from "../lib/changes.js";
import { fill, h } from "../lib/dom.js";
import { count, moment, percent, plural } from "../lib/format.js";
import { button, confirm } from "../lib/forms.js";
import { badge, caption, card, code, empty, notice, notices, problemBox } from "../lib/parts.js";

const BUSY_POLL_MS = 1000;
const IDLE_POLL_MS = 10_000;

const isActive = (job) => job.status === "queued" || job.status === "running";

/** A job that was to promote its model, and did not, is no plain success. */
export function stateOf(job) {
  if (job.status === "failed") return { text: "failed", tone: "bad" };
  if (job.status === "running") return { text: "running", tone: "info" };
  if (job.status !== "succeeded") return { text: job.status, tone: "plain" };
  if (job.promoted) return { text: "trained and promoted", tone: "good" };
  return { text: "trained, not promoted", tone: job.promote === "never" ? "info" : "warn" };
}

function detailsOf(job, { current, link, modelLink }) {
  const made = (model) => {
    const href = link("compare", { first: current.champion, second: model });
    return h("p", "Made ", modelLink(model), ". ", h("a", { href }, "Compare it"));
  };
  return [
    job.status === "queued" &&
      h(
        "p.soft",
        "Waiting for a worker. If none takes it, start one with ",
        code("obligor worker"),
        ".",
      ),
    job.status === "running" && [
      h("progress", { max: 1, value: job.progress, "aria-label": "Progress" }),
      caption(
        percent(job.progress, 0),
        job.step && `: ${job.step}`,
        job.attempts > 1 && ` (attempt ${job.attempts})`,
      ),
    ],
    job.error && notice("bad", job.error),
    job.promotion && job.promote !== "never" && notice(stateOf(job).tone, job.promotion),
    job.models.map(made),
    notices(job.warnings, "info"),
  ];
}

/** It is updated in place, so that following a job never takes the focus away. */
function jobEntry(first, context, poll) {
  const state = h("span");
  const details = h("div");
  const askToCancel = () =>
    confirm({
      title: "Cancel this job?",
      content: h("p", "It will store no model."),
      verb: "Cancel the job",
      dismiss: "Let it run",
      async work() {
        await send(path`admin/jobs/${first.job_id}/cancel`);
        await poll();
      },
    });
  const cancel = button("Cancel", askToCancel);
  const about = h(
    "div",
    h("b", first.families.join(", ") || "The champion's family"),
    " ",
    state,
    caption(
      `${moment(first.created_at)}, by ${first.actor}.`,
      first.since && ` Loans since ${first.since}.`,
    ),
  );
  let shown = null;
  return {
    element: h("li", h("div.bar", about, cancel), details),
    update(job) {
      if (JSON.stringify(job) === JSON.stringify(shown)) return;
      const { text, tone } = stateOf(job);
      if (shown && isActive(shown) && !isActive(job))
        context.announce(`The job has ended: ${text}.`);
      shown = job;
      cancel.hidden = !isActive(job);
      fill(state, badge(text, tone));
      fill(details, detailsOf(job, context));
    },
  };
}

/** The card, and a function that reads the jobs again at once. */
export async function followJobs(context) {
  const { read, signal } = context;
  const summary = h("div");
  const trouble = h("div");
  const list = h("ul.entries");
  const entries = new Map();
  let timer;
  let latestPoll = 0;

  function draw({ jobs, total }) {
    for (const job of jobs.toReversed()) {
      if (!entries.has(job.job_id)) {
        entries.set(job.job_id, jobEntry(job, context, poll));
        list.prepend(entries.get(job.job_id).element);
      }
      entries.get(job.job_id).update(job);
    }
    const newest = entries.size < total ? `The newest ${count(entries.size)} of ` : "";
    fill(
      summary,
      total > 0 ? caption(`${newest}${plural(total, "job")}.`) : empty("No job has run yet."),
    );
    fill(trouble);
    timer = setTimeout(poll, jobs.some(isActive) ? BUSY_POLL_MS : IDLE_POLL_MS);
  }

  async function poll() {
    clearTimeout(timer);
    const turn = ++latestPoll;
    try {
      const reply = await read("admin/jobs");
      if (turn === latestPoll) draw(reply);
    } catch (error) {
      if (turn !== latestPoll || signal.aborted) return;
      const advice = h("p", "The jobs below may be out of date. Trying again…");
      if (!trouble.hasChildNodes()) fill(trouble, problemBox(error, advice));
      timer = setTimeout(poll, BUSY_POLL_MS);
    }
  }

  signal.addEventListener("abort", () => clearTimeout(timer));
  draw(await read("admin/jobs"));
  return { element: card("Jobs", trouble, summary, list), poll };
}
