// The application on the score screen. The form, the JSON box and the request all come from here.

import { Problem } from "../lib/api.js";

/** JSON.parse would round a very long number, so that is kept as its digits. */
function keepDigits(_name, value, context) {
  const isRounded = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return isRounded && context ? context.source : value;
}

export class Draft {
  /** The applicant as JSON. It is sent exactly as it stands. */
  text;
  reference = "";
  record = false;
  /** The last request that was answered, its answer, and the policy of the model that gave it. */
  last = null;
  /** The request that was sent last. A late answer to an earlier one does not replace its answer. */
  asked = null;
  /** Each answer that was recorded, by its request, which is then not sent again. */
  recorded = new Map();

  constructor(applicant = {}) {
    this.values = applicant;
  }

  get values() {
    let values;
    try {
      values = JSON.parse(this.text, keepDigits);
    } catch (error) {
      throw new Problem({ title: "That is not JSON", detail: error.message });
    }
    if (values === null || typeof values !== "object" || Array.isArray(values)) {
      const detail = 'An applicant is one object, such as {"age": 45, "income": null}.';
      throw new Problem({ title: "That is not an applicant", detail });
    }
    return values;
  }

  set values(applicant) {
    this.text = JSON.stringify(applicant, null, 2);
  }

  /** Throws a problem if the text is no applicant. */
  check() {
    return this.values;
  }

  /** A value of undefined takes the field out. */
  set(name, value) {
    this.values = { ...this.values, [name]: value };
  }

  /**
   * The body of POST /score. Without a model, the server chooses who answers.
   * A recorded decision has its alternatives on its own page.
   */
  request(portfolio, model) {
    const { record } = this;
    const reference = this.reference.trim() || undefined;
    const options = { portfolio, model, reference, record, alternatives: !record };
    return `{"applicant": ${this.text}, ${JSON.stringify(options).slice(1)}`;
  }
}

/** What the score screen keeps for a portfolio while the user is elsewhere. */
export function deskOf({ memory, portfolio }) {
  const name = `desk of ${portfolio}`;
  if (!memory.has(name)) memory.set(name, { draft: new Draft(), asJson: false });
  return memory.get(name);
}
