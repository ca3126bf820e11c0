// Changing the champion. Each change is confirmed first.

import { get, post, Problem } from "./api.js";
import { h } from "./dom.js";
import { choice, confirm, problemBox } from "./parts.js";

function change({ portfolio, current, signal, announce, refresh }, route, question, request) {
  const force = h("input", { type: "checkbox" });
  const anyway = choice("Go ahead, although recent requests have lacked an input that it needs", force);
  confirm({
    ...question,
    async work() {
      // The question named a champion. Consent to it is no consent to replacing another.
      const { champion } = (await get("portfolios", {}, signal)).portfolios.find((each) => each.name === portfolio);
      if (champion !== current.champion) {
        throw new Problem({ title: "The champion has changed", detail: `It is now ${champion}. Load this page again before you decide.` });
      }
      const done = await post(route, { portfolio, force: force.checked, ...request() });
      announce(done.proposal_id
        ? `${done.model} is proposed as ${done.proposal_id}. Another admin key must approve it.`
        : `The champion of ${done.portfolio} is now ${done.model}.`);
      refresh();
    },
    onProblem: (error) => [problemBox(error), /\bforce\b/.test(error.message) && anyway],
  });
}

export function askToPromote(context, model) {
  const { portfolio, current } = context;
  const pin = h("input", { type: "checkbox" });
  change(context, "admin/promote", {
    title: `Promote ${model.model}?`,
    verb: "Promote",
    content: [
      h("p", `From now on it will answer every request to ${portfolio} that names no model`, current.champion && `, in place of ${current.champion}`, "."),
      choice("Pin it", pin, "A model that follows the design set, as kNN does, then stays as it was trained."),
    ],
  }, () => ({ model: model.model, pin: pin.checked }));
}

/** The champions that still stand, oldest first: a rollback takes the last away. */
export function championHistory(promotions) {
  const stack = [];
  for (const each of promotions) {
    if (each.action === "rollback") stack.pop();
    else stack.push(each.model);
  }
  return stack;
}

export function askToRollBack(context, [earlier, latest]) {
  const { trial } = context.current;
  change(context, "admin/rollback", {
    title: `Roll back to ${trial?.champion ?? earlier}?`,
    verb: "Roll back",
    content: h("p", `This undoes the last promotion in ${context.portfolio}, which was that of ${trial?.challenger ?? latest}.`),
  }, () => ({}));
}
