// The table of rows. Choosing a row rings its source on the map, and the reverse.

import { action } from "./actions.js";
import { $, element, save } from "./dom.js";
import { downloadLimit, fileOf, showRows, stop } from "./search.js";
import { state, update, watch } from "./store.js";
import { isNumeric } from "./votable.js";

const PAGE_ROWS = 100;
const MAX_CELL_CHARACTERS = 200;

const whole = (count) => count.toLocaleString("en");

function cell(text, column) {
  const isLong = text.length > MAX_CELL_CHARACTERS;
  const properties = { className: isNumeric(column) ? "number" : "", title: isLong ? text.slice(0, 2000) : "" };
  return element("td", properties, isLong ? `${text.slice(0, MAX_CELL_CHARACTERS)}…` : text);
}

watch(["result"], ({ result }) => {
  $("result").hidden = !result;
  if (!result) return;
  const { search, columns, rows, points, isCut } = result;
  const count = `${isCut ? "The first " : ""}${whole(rows.length)} ${rows.length === 1 ? "row" : "rows"}`;
  $("count").textContent = search.table ? `${count} of ${search.table}` : count;
  $("count").title = search.adql ?? `In ${search.name}`;
  $("overflow").hidden = !isCut;
  $("overflow").textContent = "There are more, which neither the table nor the map shows."
    + ` A download may have up to ${whole(downloadLimit(search))}.`;
  $("fit-rows").hidden = !points.some(Boolean);
  const headings = columns.map((column) => {
    const properties = { className: isNumeric(column) ? "number" : "", title: column.description };
    return element("th", properties, column.name, column.unit && element("small", {}, ` ${column.unit}`));
  });
  $("rows").tHead.replaceChildren(element("tr", {}, ...headings));
});

watch(["result", "firstRow"], ({ result, firstRow }) => {
  if (!result) return;
  const shown = result.rows.slice(firstRow, firstRow + PAGE_ROWS).map((row, index) => {
    const onclick = () => update({ chosenRow: firstRow + index });
    return element("tr", { onclick }, ...row.map((text, at) => cell(text, result.columns[at])));
  });
  $("rows").tBodies[0].replaceChildren(...shown);
  $("scroller").scrollTop = 0;
  $("row-pages").hidden = result.rows.length <= PAGE_ROWS;
  $("row-pages").children[1].textContent = `${whole(firstRow + 1)}–${whole(firstRow + shown.length)}`;
  $("previous-rows").disabled = firstRow === 0;
  $("next-rows").disabled = firstRow + PAGE_ROWS >= result.rows.length;
});

watch(["chosenRow"], ({ chosenRow }) => {
  $("rows").querySelector(".chosen")?.classList.remove("chosen");
  if (chosenRow === null) return;
  update({ firstRow: chosenRow - (chosenRow % PAGE_ROWS) });
  const row = $("rows").tBodies[0].rows[chosenRow % PAGE_ROWS];
  row.classList.add("chosen");
  const { scrollTop, clientHeight } = $("scroller");
  const top = row.offsetTop - scrollTop;
  if (top < row.offsetHeight || top + row.offsetHeight > clientHeight) {
    $("scroller").scrollTop = row.offsetTop - clientHeight / 2;
  }
});

const turnPage = (rows) => update({ firstRow: state.firstRow + rows, chosenRow: null });

$("previous-rows").onclick = () => turnPage(-PAGE_ROWS);
$("next-rows").onclick = () => turnPage(PAGE_ROWS);
$("fit-rows").onclick = showRows;
$("close-rows").onclick = () => {
  stop();
  update({ search: null, result: null, chosenRow: null });
};
$("download-rows").onclick = action(async () => {
  const [{ search }, format] = [state.result, $("rows-format").value];
  save(await fileOf(search, format), search.table ?? "rows", format === "votable" ? ".vot" : `.${format}`);
});
