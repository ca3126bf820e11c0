// Long lists, which come a page at a time and can be exported.

import { getFile } from "./api.js";
import { fill, h, save } from "./dom.js";
import { count, plural } from "./format.js";
import { button, guarded, valuesOf } from "./forms.js";
import { caption } from "./parts.js";

const PAGE_SIZE = 50;

/**
 * `readPage` takes a query, and gives a reply whose rows are under the name `rowsIn`.
 * `draw` makes a table of rows, and `none` is shown if there are no rows.
 */
export async function pagedList({ noun, rowsIn, readPage, draw, none }) {
  const first = await readPage({ limit: PAGE_SIZE, count: true });
  const list = h("div");
  const outlet = h("div");
  const rows = [];

  function extend(page) {
    rows.push(...page[rowsIn]);
    const showMore = guarded(outlet, async () => {
      const firstNew = rows.length;
      extend(await readPage({ limit: PAGE_SIZE, cursor: page.next }));
      const row = list.querySelectorAll("tbody tr")[firstNew];
      (row?.querySelector("a") ?? list.querySelector(".scroll")).focus();
    });
    const total = plural(Math.max(first.total, rows.length), noun);
    fill(
      list,
      caption(
        page.next ? `The newest ${count(rows.length)} of ${total}.` : `${total}, newest first.`,
      ),
      draw(rows),
      outlet,
      page.next && h("div.bar", button("Show more", showMore)),
    );
  }

  if (first[rowsIn].length === 0) return none;
  extend(first);
  return list;
}

/** For a filter form. It exports what the form holds now, and then shows that list. */
export function exportButton({ outlet, target, fileName, queryOf }) {
  const download = guarded(outlet, async (event) => {
    const { form } = event.currentTarget;
    if (!form.reportValidity()) return;
    save(await getFile(target, queryOf(valuesOf(form))), fileName);
    if (form.isConnected) form.requestSubmit();
  });
  return button("Export as CSV", download, { "data-keeps-focus": "export" });
}
