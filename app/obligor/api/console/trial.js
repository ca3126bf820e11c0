// Trying an applicant.

import { answerCards } from "./answer.js";
import { path, post, Problem } from "./api.js";
import { applicantForm, typicalApplicant } from "./applicant.js";
import { fill, h } from "./dom.js";
import { button, caption, card, choice, empty, field, guarded, heading, lacking, problemBox, select } from "./parts.js";

function parsed(text) {
  let value;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Problem({ title: "That is not JSON", detail: error.message });
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw new Problem({ title: "That is not an applicant", detail: 'An applicant is one object, such as {"age": 45, "income": null}.' });
  }
  return value;
}

export async function trialView({ query, portfolio, current, may, read, go, link, memoryOf }) {
  const memory = memoryOf(portfolio);
  const title = ["Try an applicant", "Nothing is stored unless you ask for it."];
  const models = may("read") ? (await read("models")).models.toReversed() : [];
  const ref = query.model ?? current?.champion ?? models[0]?.model;
  const model = may("read") && ref ? await read(path`models/${ref}`) : null;
  if (may("read") && !model) return [heading(...title), empty("This portfolio has no model yet.")];

  const form = model && applicantForm(model.applicant_schema);
  const typical = model && typicalApplicant(model);
  form?.write({ ...typical, ...memory.applicant });
  const json = h("textarea", { rows: 14, spellcheck: "false", placeholder: '{"age": 45, "income": null}' });
  const jsonField = field("Applicant as JSON", json, "It is sent as it is written.");
  const asJson = h("input", { type: "checkbox", checked: !form });
  const record = h("input", { type: "checkbox" });
  const reference = h("input", { type: "text", autocomplete: "off", maxlength: 200 });
  const referenceField = field("Reference", reference, "Your own name for this application.");
  const ownPortfolio = h("input", { type: "text", value: portfolio, placeholder: "the first one" });
  const outlet = h("div");
  const result = h("div.result", empty("No answer yet.", "Fill in the applicant and press Score."));
  const spoken = h("p.unseen", { role: "status" });

  const arrange = () => {
    jsonField.hidden = !asJson.checked;
    if (form) form.element.hidden = asJson.checked;
    referenceField.hidden = !record.checked;
  };
  asJson.addEventListener("change", () => {
    fill(outlet);
    try {
      if (asJson.checked) json.value = JSON.stringify(form.read(), null, 2);
      else {
        form.write(parsed(json.value));
        if (JSON.stringify(form.read()) !== JSON.stringify(parsed(json.value))) edited();
      }
    } catch (error) {
      asJson.checked = true;
      fill(outlet, problemBox(error));
    }
    arrange();
  });
  record.addEventListener("change", arrange);
  arrange();

  let edits = 0;
  const edited = () => {
    edits += 1;
    if (!asJson.checked) memory.applicant = form.read();
    result.classList.toggle("stale", result.querySelector(".verdict") !== null);
  };
  const replace = (applicant) => () => {
    form.write(applicant);
    form.blame([]);
    json.value = JSON.stringify(form.read(), null, 2);
    edited();
  };

  const score = async () => {
    const sentAt = edits;
    if (asJson.checked) parsed(json.value);
    else memory.applicant = form.read();
    form?.blame([]);
    const options = {
      portfolio: form ? portfolio : ownPortfolio.value.trim() || undefined,
      model: model?.model,
      record: record.checked,
      reference: (record.checked && reference.value.trim()) || undefined,
    };
    // JSON.parse would round a long number, and keep one of two fields with the same name.
    const applicant = asJson.checked ? json.value : JSON.stringify(form.read());
    const answer = await post("score", `{"applicant": ${applicant}, ${JSON.stringify(options).slice(1)}`);
    const id = answer.decision_id;
    fill(result,
      id && h("p.notice.info", "Recorded as ", may("read") ? h("a", { href: link(path`decisions/${id}`) }, id) : h("code", id), "."),
      answerCards(answer, model?.policy));
    result.classList.toggle("stale", edits !== sentAt);
    fill(spoken, `${answer.decision}, with a score of ${answer.score}.`);
    const { top } = result.getBoundingClientRect();
    if (top < 0 || top > innerHeight / 2) result.scrollIntoView({ block: "start" });
  };
  const refused = (error) => {
    fill(result, empty("No answer.", "The applicant was not scored."));
    result.classList.remove("stale");
    if (!asJson.checked) form.blame(error.errors ?? []);
    return problemBox(error);
  };

  const offered = models.filter((each) => may("score-any") || each.champion || each.model === model.model);
  const picker = model && field("Model", select(
    offered.map((each) => [each.model, each.champion ? `${each.model} (champion)` : each.model]),
    model.model,
    { onchange: (event) => go("score", { model: event.target.value }), "data-keeps-focus": "model" }));
  const editor = h("div", { oninput: edited }, form?.element, jsonField);
  return [
    heading(...title, picker),
    !form && lacking("read", "get a form with the model's fields"),
    model && !may("score-any") && models.length > 1 && caption("This key may use the champion only. Other models need the scope ", h("code", "score-any"), "."),
    h("div.columns",
      h("form", { onsubmit: guarded(outlet, score, refused) }, card(null,
        h("div.bar", h("h2", "Applicant"), form && h("div.actions",
          button("Typical values", replace(typical), { class: "quiet" }), button("Clear", replace({}), { class: "quiet" }), choice("JSON", asJson))),
        !form && field("Portfolio", ownPortfolio),
        editor,
        referenceField,
        h("div.submit", outlet, h("div.bar", choice("Record the decision", record), h("button.primary", "Score"))))),
      result),
    spoken,
  ];
}
