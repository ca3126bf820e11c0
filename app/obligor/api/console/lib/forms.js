// Controls, and the forms and dialogs that hold them.

import { currentKey } from "./api.js";
import { fill, h, newId } from "./dom.js";
import { problemBox } from "./parts.js";

// An Enter that is held down is one press. Its repeats must not agree to what it has brought up.
addEventListener("keydown", (event) => {
  if (event.repeat && event.key === "Enter" && !event.target.matches("textarea")) {
    event.preventDefault();
  }
});

export function field(label, control, hint) {
  control.id ||= newId();
  const help = hint && h("small", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div.field", h("label", { for: control.id }, label), control, help);
}

export const choice = (label, control, hint) =>
  h("label.choice", control, h("span", label, hint && h("small", hint)));

export const textBox = (properties = {}) =>
  h("input", { type: "text", autocomplete: "off", spellcheck: "false", ...properties });

export const numberBox = (properties) => h("input", { type: "number", step: "any", ...properties });
export const dateBox = (properties = {}) => h("input", { type: "date", ...properties });
export const tickBox = (properties = {}) => h("input", { type: "checkbox", ...properties });

export const commentBox = (properties = {}) =>
  h("textarea.prose", { rows: 2, maxlength: 2000, ...properties });

/** What a box holds. If that is nothing, its field is left out of a request. */
export const typed = (box) => box.value.trim() || undefined;

/** An option is [value, text]. */
export function select(options, chosen, properties = {}) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("select", properties, options.map(option));
}

export const button = (text, onclick, properties = {}) =>
  h("button", { type: "button", onclick, ...properties }, text);

/** The properties of a control that gets the focus back once the screen is drawn again. */
export const keeping = (name, properties) => ({ name, "data-keeps-focus": name, ...properties });

/** What a form's named controls hold at this moment. */
export function valuesOf(form) {
  const pairs = [...new FormData(form)].map(([name, value]) => [name, value.trim()]);
  return Object.fromEntries(pairs);
}

/** A form that puts its values into the address of `route`. A list does so when it is changed. */
export function filterForm(go, route, ...controls) {
  const form = h("form.filters", { role: "search" }, controls);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    go(route, valuesOf(form));
  });
  form.addEventListener("change", (event) => {
    if (event.target.matches("select")) form.requestSubmit();
  });
  return form;
}

/** A handler that cannot run twice at once, and shows its failure in `outlet`. */
export function guarded(outlet, work, describe = problemBox) {
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy) return;
    const pressed = event.submitter ?? event.currentTarget;
    isBusy = true;
    pressed.setAttribute("aria-busy", "true");
    fill(outlet);
    try {
      await work(event);
    } catch (error) {
      if (error.name !== "AbortError") fill(outlet, describe(error));
    } finally {
      isBusy = false;
      pressed.removeAttribute("aria-busy");
    }
  };
}

/**
 * Asks before `work`. The dialog stays open if that fails, or gives false.
 * If it was closed meanwhile, a failure opens it again.
 */
export function confirm({ title, content, verb, dismiss = "Cancel", work }) {
  const outlet = h("div");
  const name = h("h2", { id: newId() }, title);
  // The second click of a double click must not agree to what the first has brought up.
  const onclick = (event) => event.detail > 1 && event.preventDefault();
  const submit = h("button.primary", { onclick }, verb);
  const dialog = h("dialog", { "aria-labelledby": name.id });
  const open = () => {
    document.body.append(dialog);
    dialog.showModal();
  };
  const carryOut = async () => {
    if ((await work()) !== false) dialog.close();
  };
  const failed = (error) => {
    if (!dialog.open && currentKey()) open();
    return problemBox(error);
  };
  const cancel = button(dismiss, () => dialog.close(), { autofocus: true });
  const form = h(
    "form",
    { onsubmit: guarded(outlet, carryOut, failed) },
    name,
    content,
    outlet,
    h("div.actions", cancel, submit),
  );
  dialog.append(form);
  dialog.addEventListener("close", () => dialog.open || dialog.remove());
  open();
  return { name, submit, form };
}
