// Where the console starts: signing in and out.

import { currentKey, get, json, Problem, setKey } from "./lib/api.js";
import { forgetChanges } from "./lib/changes.js";
import { fill, h } from "./lib/dom.js";
import { button, field, guarded, textBox } from "./lib/forms.js";
import { caption, code, problemBox } from "./lib/parts.js";
import { brand, Shell } from "./shell.js";

let shell = null;

function begin(identity) {
  shell = new Shell(identity, () => signIn());
  shell.show();
}

function signIn(problem) {
  shell?.close();
  shell = null;
  setKey(null);
  forgetChanges();
  document.title = "Sign in · Obligor";

  const box = textBox({ type: "password", required: true });
  const outlet = h("div", problem && problemBox(problem));
  const onsubmit = guarded(outlet, async () => {
    const key = box.value.trim();
    if (!/^[ -~]+$/.test(key)) {
      const detail = "A key is plain letters, digits and signs.";
      throw new Problem({ title: "That is not an API key", detail });
    }
    const identity = await json("GET", "key", { key });
    setKey(key);
    begin(identity);
  });
  const form = h(
    "form.card",
    { onsubmit },
    brand(),
    h("h1", "Sign in to the console"),
    field("API key", box, "It is kept in this tab only."),
    outlet,
    h("button.primary", "Sign in"),
    caption(
      "The first start of the server prints a key, and ",
      code("obligor keys create"),
      " makes more. ",
      h("a", { href: "docs" }, "API docs"),
    ),
  );
  fill(document.body, h("main.entrance", form));
  box.focus();
}

async function resume() {
  try {
    begin(await get("key"));
  } catch (error) {
    if (error.status === 401) return;
    fill(document.body, h("main.entrance", problemBox(error, button("Try again", resume))));
  }
}

addEventListener("hashchange", () => shell?.show());
addEventListener("keyrefused", (event) => signIn(event.detail));
if (currentKey()) resume();
else signIn();
