// Trying an applicant. An answer is shown only beside the very request that it answers.

import { answerCards } from "../cards/answer.js";
import { applicantForm, typicalApplicant } from "../cards/applicant-form.js";
import { deskOf, Draft } from "../cards/draft.js";
import { ask, get, path } from "../lib/api.js";
import { send, UnknownOutcome } from "../lib/changes.js";
import { fill, h } from "../lib/dom.js";
import {
  button,
  choice,
  field,
  filterForm,
  guarded,
  keeping,
  select,
  textBox,
  tickBox,
} from "../lib/forms.js";
import { card, code, empty, heading, linkButton, notice, problemBox } from "../lib/parts.js";

const TITLE = "Try an applicant";

async function modelPicker({ query, may, read, go }) {
  if (!may("read") || !may("score-any")) return null;
  const { models } = await read("models");
  const options = models.toReversed().map(({ model }) => [model, model]);
  const list = select([["", "The champion"], ...options], query.model, keeping("model"));
  return filterForm(go, "score", field("Model", list));
}

/** Null if the key may not read it, or it cannot be loaded. The answer is shown all the same. */
async function policyOf({ portfolio, model }, may) {
  if (!may("read")) return null;
  const detail = await get(path`models/${model}`, { portfolio }).catch(() => null);
  return detail?.policy;
}

function recordedNotice({ decision_id: id }, { may, link }) {
  const mayOpen = may("read") || may("review");
  const name = mayOpen ? h("a", { href: link(path`decisions/${id}`) }, id) : code(id);
  return notice("info", "Recorded as ", name, ". Press Clear for the next applicant.");
}

class ScoreScreen {
  editor = h("div");
  outlet = h("div");
  result = h("div.result");
  spoken = h("p.unseen", { role: "status" });
  reference = textBox({ maxlength: 200 });
  record = tickBox();
  asJson = tickBox();

  constructor(context, inputs) {
    this.context = context;
    this.inputs = inputs;
    this.desk = deskOf(context);
    this.reference.addEventListener("input", () => {
      this.draft.reference = this.reference.value;
      this.drawResult();
    });
    this.record.addEventListener("change", () => {
      this.draft.record = this.record.checked;
      this.drawResult();
    });
    this.asJson.addEventListener(
      "change",
      guarded(this.outlet, () => this.switchEditor()),
    );
    this.draw();
  }

  get draft() {
    return this.desk.draft;
  }

  get request() {
    return this.draft.request(this.context.portfolio, this.context.query.model);
  }

  /** Every control, from the draft. */
  draw = () => {
    const { draft } = this;
    this.reference.value = draft.reference;
    this.record.checked = draft.record;
    this.asJson.checked = this.desk.asJson;
    if (this.desk.asJson) {
      const box = h("textarea", { rows: 14, spellcheck: "false" }, draft.text);
      box.addEventListener("input", () => {
        draft.text = box.value;
        this.drawResult();
      });
      this.form = null;
      fill(this.editor, field("Applicant as JSON", box, "It is sent as it is written."));
    } else {
      const redraw = () => {
        this.draw();
        this.reference.focus();
      };
      this.form = applicantForm(this.inputs.applicant_schema, draft, {
        changed: this.drawResult,
        redraw,
      });
      fill(this.editor, this.form.element);
    }
    this.drawResult();
  };

  drawResult = () => {
    const { last } = this.draft;
    if (!last) {
      fill(this.result, empty("No answer yet.", "Fill in the applicant and press Score."));
    } else if (last.request !== this.request) {
      const id = last.answer.decision_id;
      const recorded = id && [" The earlier one was recorded as ", code(id), "."];
      fill(this.result, empty("The request has changed.", "Press Score again.", recorded));
    } else {
      const recorded = last.answer.decision_id && recordedNotice(last.answer, this.context);
      fill(this.result, recorded, answerCards(last.answer, last.policy));
    }
  };

  switchEditor() {
    this.asJson.checked = this.desk.asJson;
    if (this.desk.asJson) this.draft.check();
    this.desk.asJson = !this.desk.asJson;
    this.draw();
  }

  /** Nothing of the last person is left: no value, no reference and no tick. */
  startAgain(applicant) {
    this.desk.draft = new Draft(applicant);
    fill(this.outlet);
    this.draw();
  }

  async score() {
    const { draft, request, context } = this;
    draft.check();
    this.form?.blame([]);
    draft.asked = request;
    let last = draft.recorded.get(request);
    if (!last) {
      let answer;
      try {
        answer = await (draft.record ? send("score", request) : ask("score", request));
      } catch (error) {
        this.showFailure(error, request);
        throw error;
      }
      last = { request, answer };
      if (answer.decision_id) draft.recorded.set(request, last);
    }
    if (draft.asked === request) draft.last = last;
    const { answer } = last;
    last.policy ??= await policyOf(answer, context.may);
    const isOnScreen = !context.signal.aborted && draft === this.draft;
    if (!isOnScreen) {
      const id = answer.decision_id;
      if (id) context.announce(`The earlier applicant was recorded as ${id}.`);
      return;
    }
    this.drawResult();
    if (request !== this.request) return;
    fill(this.spoken, `${answer.decision}, with a score of ${answer.score}.`);
    const { top } = this.result.getBoundingClientRect();
    if (top < 0 || top > innerHeight / 2) this.result.scrollIntoView();
    if (answer.model !== this.inputs.model) await this.followChampion();
  }

  showFailure(error, request) {
    const isUnknown = error instanceof UnknownOutcome;
    if (this.context.signal.aborted) {
      this.context.announce(`The applicant that you sent: ${error.title}.`);
    } else if (request === this.request) {
      const advice = isUnknown
        ? "The decision may have been recorded. Press Score again to get it."
        : "See the message by the Score button.";
      this.draft.last = null;
      fill(this.result, empty("No answer.", advice));
      this.form?.blame(error.errors ?? []);
    }
  }

  /** A new champion may have other fields than the one for which the form was made. */
  async followChampion() {
    const before = JSON.stringify(this.inputs.applicant_schema);
    const { read, query } = this.context;
    this.inputs = await read("inputs", { model: query.model }).catch(() => this.inputs);
    if (JSON.stringify(this.inputs.applicant_schema) !== before) this.draw();
  }

  content() {
    const { may, read } = this.context;
    const useTypical = guarded(this.outlet, async () => {
      this.startAgain(typicalApplicant(await read(path`models/${this.inputs.model}`)));
    });
    const failed = (error) => {
      if (error.status === 422) this.followChampion();
      return problemBox(error);
    };
    const tools = h(
      "div.actions",
      may("read") && button("Typical values", useTypical, { class: "quiet" }),
      button("Clear", () => this.startAgain({}), { class: "quiet" }),
      choice("JSON", this.asJson),
    );
    const submit = h(
      "div.bar",
      choice("Record the decision", this.record),
      h("button.primary", "Score"),
    );
    const form = h(
      "form",
      { onsubmit: guarded(this.outlet, () => this.score(), failed) },
      card(
        null,
        h("div.bar", h("h2", "Applicant"), tools),
        field("Reference", this.reference, "Your own name for this application, if it has one."),
        this.editor,
        h("div.submit", this.outlet, submit),
      ),
    );
    return [h("div.columns", form, this.result), this.spoken];
  }
}

export async function scoreScreen(context) {
  const { query, current, read, link } = context;
  const picker = await modelPicker(context);
  const top = heading(TITLE, "Nothing is stored unless you ask for it.", picker);
  if (current && !current.champion && !query.model) {
    const advice = linkButton("Go to the models", link("models"));
    return [top, card(null, empty("This portfolio has no champion yet.", advice))];
  }
  const inputs = await read("inputs", { model: query.model });
  return [top, new ScoreScreen(context, inputs).content()];
}
