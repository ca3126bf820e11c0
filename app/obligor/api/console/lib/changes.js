// The one place that sends a change, and sends it once.
//
// A change keeps its Idempotency-Key until the server has answered it, so neither a retry from here
// nor one by hand can make it twice. Routes that take no such key are safe to repeat, or are sent
// the state that the user saw, and answer 409 to a repeat.

import { currentKey, json, Problem } from "./api.js";

const PAUSES_MS = [0, 300, 1000];
const TIMEOUT_MS = 60_000;
// Any other status may come before the server has looked for an earlier try.
const FINAL_STATUSES = [404, 409, 410, 422];

/** No reply says whether the change was made. */
export class UnknownOutcome extends Problem {
  constructor(cause) {
    const detail =
      `${cause.title}. ${cause.message} It is safe to send the same again: ` +
      "it cannot be done twice.";
    super(
      { status: cause.status, title: "It is not known whether this was done", detail },
      cause.requestId,
    );
  }
}

/** The changes that have no answer yet, by their content. */
const unanswered = new Map();

export const forgetChanges = () => unanswered.clear();

// Their keys would go with the page, so the browser asks before it is closed or loaded again.
addEventListener("beforeunload", (event) => unanswered.size > 0 && event.preventDefault());

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// crypto.randomUUID is missing from a page that is served without TLS.
const newIdempotencyKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

async function deliver(change, lookUp) {
  const { method, target, query, body, key } = change;
  const headers = { "Idempotency-Key": change.idempotencyKey };
  let lastProblem;
  for (const milliseconds of PAUSES_MS) {
    await pause(milliseconds);
    try {
      const signal = AbortSignal.timeout(TIMEOUT_MS);
      return await json(method, target, { query, body, key, headers, signal });
    } catch (problem) {
      lastProblem = problem;
    }
    const isRefusal = lastProblem.status >= 400 && lastProblem.status < 500;
    if (isRefusal) return refused(change, lastProblem, lookUp);
    change.mayBeDone = true;
  }
  throw new UnknownOutcome(lastProblem);
}

/** After a lost reply, a conflict may be with this change's own first try. */
async function refused(change, problem, lookUp) {
  if (!change.mayBeDone) throw problem;
  if (!FINAL_STATUSES.includes(problem.status)) throw new UnknownOutcome(problem);
  if (problem.status !== 409 || !lookUp) throw problem;
  const result = await lookUp().catch((error) => {
    throw new UnknownOutcome(error);
  });
  if (!result) throw problem;
  return result;
}

/**
 * Make a change, and give the server's reply.
 * `lookUp` reads whether the change is in place, and if so gives what stands for the reply.
 */
export function send(target, body, { method = "POST", query, lookUp } = {}) {
  const content = JSON.stringify([method, target, query, body]);
  if (!unanswered.has(content)) {
    const keys = { key: currentKey(), idempotencyKey: newIdempotencyKey() };
    unanswered.set(content, { method, target, query, body, ...keys });
  }
  const change = unanswered.get(content);
  const deliverAndForget = async () => {
    try {
      const reply = await deliver(change, lookUp);
      unanswered.delete(content);
      return reply;
    } catch (error) {
      if (!(error instanceof UnknownOutcome)) unanswered.delete(content);
      throw error;
    } finally {
      change.underWay = null;
    }
  };
  change.underWay ??= deliverAndForget();
  return change.underWay;
}
