// A model's validation report.

import { path, getFile } from "../lib/api.js";
import { fill, h, save } from "../lib/dom.js";
import { fileName } from "../lib/format.js";
import { button } from "../lib/forms.js";
import { heading, loading, problemBox } from "../lib/parts.js";

/** The frame may run no script, and its own policy lets it load nothing. */
function sandboxed(title, page) {
  const sandbox = "allow-same-origin allow-modals";
  const frame = h("iframe.report", { src: "console/frame.html", sandbox, title });
  const show = () => {
    frame.contentDocument.documentElement.innerHTML = page;
  };
  frame.addEventListener("load", show, { once: true });
  return frame;
}

export function reportScreen({ parts: [ref], portfolio, signal, link }) {
  const title = `Report of ${ref}`;
  const stage = h("div", loading("Drawing the report, which takes a few seconds…"));
  const actions = h("div.actions");
  const draw = async () => {
    const file = await getFile(path`models/${ref}/report`, { portfolio }, signal);
    const frame = sandboxed(title, await file.text());
    fill(stage, frame);
    fill(
      actions,
      button("Print", () => frame.contentWindow.print()),
      button("Download", () => save(file, fileName(ref, "-report.html")), { class: "primary" }),
    );
  };
  draw().catch((error) => signal.aborted || fill(stage, problemBox(error)));
  const back = h("a", { href: link(path`models/${ref}`) }, "Back to the model");
  return [heading(title, back, actions), stage];
}
