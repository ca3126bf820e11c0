// A draft's applicant as a form, made from a model's JSON Schema. It shows all that is sent.

import { fill, h, newId } from "../lib/dom.js";
import { asSent, exact } from "../lib/format.js";
import { button, field, select, textBox } from "../lib/forms.js";
import { code, notice } from "../lib/parts.js";

function typicalValue({ type, bins }) {
  const ordinary = bins.filter((bin) => bin.kind === "ordinary");
  if (type === "category") {
    const [fullest] = ordinary.toSorted((a, b) => b.rows - a.rows);
    return fullest?.levels[0] ?? null;
  }
  let rowsToMiddle = ordinary.reduce((sum, bin) => sum + bin.rows, 0) / 2;
  for (const bin of ordinary) {
    rowsToMiddle -= bin.rows;
    if (rowsToMiddle <= 0) return bin.typical;
  }
  return null;
}

/** The middle bin's round number, or a value of the fullest bin: nobody's own record. */
export function typicalApplicant({ characteristics }) {
  const inputs = characteristics.flatMap((each) => each.tree?.sources ?? [each]);
  const columns = inputs.filter((each) => !each.derivation);
  return Object.fromEntries(columns.map((each) => [each.name, typicalValue(each)]));
}

function hintOf(schema) {
  if (schema.format === "date") return "A date, as 2026-05-31";
  const [{ minimum, maximum }, codes] = schema.anyOf ?? [schema];
  let range = codes ? "A number" : null;
  if (minimum !== undefined) range = `At least ${exact(minimum)}`;
  if (maximum !== undefined) {
    range =
      minimum === undefined ? `At most ${exact(maximum)}` : `${range}, at most ${exact(maximum)}`;
  }
  return codes ? `${range}; or the code ${codes.enum.join(", ")}` : range;
}

const textOf = (value) => (value === null || value === undefined ? "" : asSent(value));

// Not type="number", which would pass off "12k" as an empty box, and so as a missing value.
function textControl(schema, value, change) {
  const box = textBox({ value: textOf(value), oninput: () => change(box.value.trim()) });
  if (!schema.anyOf) return [box];
  const options = schema.anyOf[1].enum.map((each) => h("option", { value: String(each) }));
  const codes = h("datalist", { id: newId() }, options);
  box.setAttribute("list", codes.id);
  return [box, codes];
}

function categoryControl(name, schema, value, change) {
  const levels = schema.examples.toSorted((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const position = levels.indexOf(textOf(value));
  const isOther = position < 0 && textOf(value) !== "";
  const options = levels.map((level, i) => [String(i), level]);
  const list = select(
    [["", "(missing)"], ...options, ["other", "Another value…"]],
    isOther ? "other" : String(position),
  );
  const other = textBox({
    value: isOther && textOf(value),
    hidden: !isOther,
    "aria-label": `${name}: another value`,
  });
  const update = () => {
    other.hidden = list.value !== "other";
    change(other.hidden ? (levels[list.value] ?? "") : other.value.trim());
  };
  list.addEventListener("change", update);
  other.addEventListener("input", update);
  return [list, other];
}

/** An empty box is a missing value. If the model does not need it, it is not sent at all. */
function entry(name, schema, draft, { isNeeded, changed }) {
  const change = (text) => {
    draft.set(name, text || (isNeeded ? null : undefined));
    changed();
  };
  const { values } = draft;
  const value = Object.hasOwn(values, name) ? values[name] : undefined;
  const [control, extra] =
    schema.examples?.length > 0
      ? categoryControl(name, schema, value, change)
      : textControl(schema, value, change);
  if (isNeeded) control.setAttribute("placeholder", "missing");

  const label = name.split(/(?<=_)/).map((part) => [part, h("wbr")]);
  const element = field(label, control, hintOf(schema));
  const fault = h("small.fault", { id: newId() });
  element.append(extra ?? "", fault);
  const hintId = control.getAttribute("aria-describedby") ?? "";
  control.setAttribute("aria-describedby", `${hintId} ${fault.id}`.trim());
  return { name, isNeeded, element, control, fault };
}

/** `changed` is called after an edit, and `redraw` when the form must be made again. */
export function applicantForm(schema, draft, { changed, redraw }) {
  const fields = Object.entries(schema.properties);
  const isNeeded = (name) => schema.properties[name]["x-scored"] || schema.required.includes(name);
  const unknown = Object.keys(draft.values).filter(
    (name) => !Object.hasOwn(schema.properties, name),
  );
  const absent = () => schema.required.filter((name) => !Object.hasOwn(draft.values, name));
  const markMissing = () => absent().forEach((name) => draft.set(name, null));
  // An unknown field may be a misspelling of an absent one, which must then not pass as missing.
  if (unknown.length === 0) markMissing();

  const redrawing = (edit) => () => {
    edit();
    redraw();
  };
  const unknownField = (name) =>
    h(
      "li",
      code(name),
      ` = ${asSent(draft.values[name])} `,
      button(
        "Remove",
        redrawing(() => draft.set(name, undefined)),
        { class: "link", "aria-label": `Remove ${name}` },
      ),
    );
  const warning =
    unknown.length > 0 &&
    notice(
      "warn",
      h("p", "This model has no such fields. They are sent too, unless you remove them."),
      h("ul", unknown.map(unknownField)),
      absent().length > 0 && button("Send the empty boxes as missing", redrawing(markMissing)),
    );

  const entries = fields.map(([name, own]) =>
    entry(name, own, draft, { isNeeded: isNeeded(name), changed }),
  );
  const grid = (shown) =>
    h(
      "div.fields",
      shown.map((each) => each.element),
    );
  const unscored = entries.filter((each) => !each.isNeeded);
  return {
    element: h(
      "div",
      warning,
      grid(entries.filter((each) => each.isNeeded)),
      unscored.length > 0 && [h("h3", "Stored, but not scored"), grid(unscored)],
    ),

    /** Marks the fields that a problem's errors name, and goes to the first. */
    blame(errors) {
      const own = errors.filter((each) => each.pointer.startsWith("/applicant/"));
      const details = new Map(own.map((each) => [each.field, each.detail]));
      for (const { name, control, fault } of entries) {
        fill(fault, details.get(name));
        control.setAttribute("aria-invalid", String(details.has(name)));
      }
      entries.find((each) => details.has(each.name))?.control.focus();
    },
  };
}
