// Settling a referral, or overruling the model.

import { path } from "../lib/api.js";
import { send } from "../lib/changes.js";
import { h } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { button, choice, commentBox, field, guarded, textBox, tickBox } from "../lib/forms.js";
import { caption, card, decisionBadge, problemBox } from "../lib/parts.js";

export function overrideHistory({ overrides }) {
  if (overrides.length === 0) return null;
  const entry = (each) =>
    h(
      "li",
      decisionBadge(each.decision),
      h("span.soft", ` ${moment(each.created_at)}, by ${each.actor}`),
      h("p.comment", each.comment),
      each.reason_codes.length > 0 && caption(`Reason codes: ${each.reason_codes.join(", ")}`),
    );
  return card("Overrides", h("ul.entries", overrides.map(entry)));
}

function reasonChoices({ reasons }) {
  const texts = new Map(reasons.map(({ code, text }) => [code, text]));
  const reason = ([code, text]) =>
    choice(text, tickBox({ name: "code", value: code }), code !== text && code);
  return h(
    "fieldset",
    { hidden: true },
    h("legend", "Reasons to give the applicant"),
    [...texts].map(reason),
    field("Other reason codes", textBox({ name: "others" }), "Your own, with commas between them."),
  );
}

function overrideOf(form, seen) {
  const values = new FormData(form);
  const decision = values.get("decision");
  const others = values
    .get("others")
    .split(",")
    .map((each) => each.trim());
  const codes = [...values.getAll("code"), ...others.filter(Boolean)];
  return {
    decision,
    comment: values.get("comment"),
    reason_codes: decision === "decline" ? codes : [],
    expected_decision: seen.final_decision,
  };
}

/** It is refused if someone else has changed the final decision since `seen` was read. */
export function overrideForm(seen, { memory, announce, refresh }) {
  const id = seen.decision_id;
  const final = seen.final_decision;
  const outlet = h("div");
  const reasons = reasonChoices(seen);
  const memoryName = `comment on ${id}`;
  const comment = commentBox({ name: "comment", required: true });
  comment.value = memory.get(memoryName) ?? "";
  comment.addEventListener("input", () => memory.set(memoryName, comment.value));

  const option = (label, value) => {
    const onchange = () => {
      reasons.hidden = value !== "decline";
    };
    return choice(
      label,
      h("input", { type: "radio", name: "decision", value, required: true, onchange }),
    );
  };
  const save = async (event) => {
    const done = await send(path`decisions/${id}/override`, overrideOf(event.target, seen));
    memory.delete(memoryName);
    const outcome = done.final_decision === "approve" ? "approved" : "declined";
    announce(`${seen.reference ?? "The application"} is ${outcome}.`);
    refresh();
  };
  const failed = (error) => {
    if (!outlet.isConnected) announce(`The override of ${seen.reference ?? id}: ${error.title}.`);
    return problemBox(error, error.status === 409 && button("Show it as it is now", refresh));
  };
  return h(
    "form",
    { onsubmit: guarded(outlet, save, failed) },
    card(
      final === "refer" ? "Settle this referral" : "Override this decision",
      h(
        "fieldset",
        h("legend", "Your decision"),
        final !== "approve" && option("Approve", "approve"),
        option(final === "decline" ? "Decline for other reasons" : "Decline", "decline"),
      ),
      reasons,
      field("Comment", comment, "Why. It is stored with the decision, under your key's name."),
      outlet,
      h("button.primary", "Save the decision"),
    ),
  );
}
