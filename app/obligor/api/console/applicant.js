// The form for an applicant, made from a model's JSON Schema.

import { fill, h, newId } from "./dom.js";
import { exact } from "./format.js";
import { disclosure, field, select } from "./parts.js";

/** The middle bin's round number, or a value of the fullest bin: nobody's own record. */
export function typicalApplicant({ characteristics }) {
  const inputs = characteristics.flatMap((each) => each.tree?.sources ?? [each]).filter((each) => !each.derivation);
  return Object.fromEntries(inputs.map(({ name, type, bins }) => {
    const ordinary = bins.filter((bin) => bin.kind === "ordinary");
    if (type === "category") return [name, ordinary.toSorted((a, b) => b.rows - a.rows)[0]?.levels[0] ?? null];
    let left = ordinary.reduce((sum, bin) => sum + bin.rows, 0) / 2;
    return [name, ordinary.find((bin) => (left -= bin.rows) <= 0)?.typical ?? null];
  }));
}

function range(schema) {
  if (schema.format === "date") return "A date, as 2026-05-31";
  const [{ minimum, maximum }, codes] = schema.anyOf ?? [schema];
  const ends = [["At least", minimum], ["at most", maximum]].filter(([, end]) => end !== undefined);
  const text = ends.map(([word, end]) => `${word} ${exact(end)}`).join(", ") || (codes ? "a number" : "");
  return text && text[0].toUpperCase() + text.slice(1) + (codes ? `; or the code ${codes.enum.join(", ")}` : "");
}

// Not type="number", which would pass off "12k" as an empty box, and so as a missing value.
const textBox = (properties) => h("input", { type: "text", autocomplete: "off", spellcheck: "false", ...properties });

const breakable = (name) => name.split(/(?<=_)/).map((part, i) => [i > 0 && h("wbr"), part]);

function entry(name, schema) {
  const levels = (schema.examples ?? []).toSorted((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const fault = h("small.fault", { id: newId() });
  const box = textBox(levels.length ? { "aria-label": `${name}: another value`, hidden: true } : { placeholder: "missing" });
  const options = [["", "(missing)"], ...levels.map((level, i) => [String(i), level]), ["other", "Another value…"]];
  const list = levels.length > 0 && select(options, "", { onchange: () => { box.hidden = list.value !== "other"; } });
  const control = list || box;
  const element = field(breakable(name), control, range(schema) || null);
  element.append(...(list ? [box] : []), fault);
  if (schema.anyOf) {
    const codes = h("datalist", { id: newId() }, schema.anyOf[1].enum.map((code) => h("option", { value: String(code) })));
    box.setAttribute("list", codes.id);
    element.append(codes);
  }
  control.setAttribute("aria-describedby", [control.getAttribute("aria-describedby"), fault.id].filter(Boolean).join(" "));
  return {
    name, element, control,
    isScored: schema["x-scored"],
    read: () => (list && list.value !== "other" ? levels[list.value] ?? null : box.value.trim() || null),
    write(value) {
      const text = value === null || value === undefined ? "" : String(value);
      const known = levels.indexOf(text);
      box.value = known < 0 ? text : "";
      if (!list) return;
      list.value = known >= 0 ? String(known) : text && "other";
      box.hidden = list.value !== "other";
    },
    blame(detail) {
      fill(fault, detail);
      control.setAttribute("aria-invalid", String(Boolean(detail)));
    },
  };
}

export function applicantForm(schema) {
  const entries = Object.entries(schema.properties).map(([name, each]) => entry(name, each));
  const grid = (shown) => h("div.fields", shown.map((each) => each.element));
  const unscored = entries.filter((each) => !each.isScored);
  const more = unscored.length > 0 && disclosure(`${unscored.length} more that this model does not score`, grid(unscored));
  return {
    element: h("div", grid(entries.filter((each) => each.isScored)), more),

    /** Numbers go as they were typed, for the server to read. An empty box that is not scored is not sent. */
    read: () => Object.fromEntries(entries.filter((each) => each.isScored || each.read() !== null).map((each) => [each.name, each.read()])),

    write(applicant) {
      for (const each of entries) each.write(Object.hasOwn(applicant, each.name) ? applicant[each.name] : null);
    },

    /** Marks the fields that a problem names, and goes to the first. */
    blame(errors) {
      const details = new Map(errors.filter((each) => each.pointer.startsWith("/applicant/")).map((each) => [each.field, each.detail]));
      for (const each of entries) each.blame(details.get(each.name));
      if (unscored.some((each) => details.has(each.name))) more.open = true;
      entries.find((each) => details.has(each.name))?.control.focus();
    },
  };
}
