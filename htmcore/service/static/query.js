// The ADQL editor, its examples, and the published tables.

import { action } from "./actions.js";
import { $, element } from "./dom.js";
import { runQuery, stop } from "./search.js";
import { state, update, watch } from "./store.js";
import { fetchExamples } from "./tap.js";

export async function offerExamples() {
  for (const { name, adql } of await fetchExamples()) {
    $("examples").append(element("option", { value: adql }, name));
  }
}

function insert(name) {
  const editor = $("adql");
  const gap = /[\w"]$/.test(editor.value.slice(0, editor.selectionStart)) ? " " : "";
  editor.setRangeText(gap + name, editor.selectionStart, editor.selectionEnd, "end");
  update({ adql: editor.value });
  editor.focus();
}

// Selects the word at the line and column that a message names.
function selectFault(message) {
  const [, line, column] = /line (\d+), column (\d+)/.exec(message) ?? [];
  if (!line) return;
  const editor = $("adql");
  const above = editor.value.split("\n").slice(0, line - 1);
  const start = above.reduce((sum, each) => sum + each.length + 1, column - 1);
  editor.focus();
  editor.setSelectionRange(start, start + /^\w*/.exec(editor.value.slice(start))[0].length);
}

function columnItem({ name, datatype, unit, ucd, description }) {
  const onclick = () => insert(name);
  return element(
    "li",
    { title: ucd },
    element("button", { className: "link", title: "Put this name in the query", onclick }, name),
    element("span", { className: "area" }, unit ? `${datatype}, ${unit}` : datatype),
    description && element("p", { className: "hint" }, description),
  );
}

function tableItem(table, columns, open) {
  const peek = action(() => {
    update({ adql: `SELECT TOP 100 *\nFROM ${table.name}` });
    return runQuery(state.adql);
  });
  const count = element("span", { className: "area" }, `${table.columns.length} columns`);
  const item = element("details", { open }, element("summary", {}, element("span", {}, table.name), count));
  // Only on opening: an archive may have thousands of columns.
  item.ontoggle = () => {
    item.ontoggle = null;
    item.append(
      table.description && element("p", { className: "hint" }, table.description),
      element("button", { className: "peek", onclick: peek }, "Show its first rows"),
      element("ul", {}, ...columns.map(columnItem)),
    );
  };
  return item;
}

function showTables() {
  const words = $("table-search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const matches = ({ name, description, ucd = "" }) =>
    words.every((word) => `${name} ${description} ${ucd}`.toLowerCase().includes(word));
  const items = state.tables.flatMap((table, index) => {
    if (matches(table)) return [tableItem(table, table.columns, index === 0 && !words.length)];
    const columns = table.columns.filter(matches);
    return columns.length ? [tableItem(table, columns, true)] : [];
  });
  $("tables").replaceChildren(...(items.length ? items : [element("p", { className: "hint" }, "None.")]));
}

watch(["tables"], showTables);
watch(["adql"], ({ adql }) => {
  if ($("adql").value !== adql) $("adql").value = adql;
});
watch(["isSearching"], ({ isSearching }) => ($("stop").hidden = !isSearching));

$("tap-address").textContent = new URL("tap", document.baseURI).href;
$("table-search").oninput = showTables;
$("adql").oninput = () => update({ adql: $("adql").value });
$("adql").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("query").requestSubmit();
};
$("examples").onchange = () => {
  update({ adql: $("examples").value || state.adql });
  $("examples").value = "";
};
$("stop").onclick = stop;
$("query").onsubmit = action(async () => {
  if (!state.adql.trim()) throw new Error("write a query first, or choose an example");
  try {
    await runQuery(state.adql);
  } catch (error) {
    selectFault(error.message);
    throw error;
  }
});
