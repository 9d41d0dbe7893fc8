// The chosen region: its measures, its downloads, and what lies in it.

import { action, attempt, turn } from "./actions.js";
import { request, requestJson } from "./api.js";
import { $, element, reveal, save } from "./dom.js";
import { list } from "./footprints.js";
import { catalogues, findSources } from "./search.js";
import { showCircle } from "./sky.js";
import { state, update, watch } from "./store.js";
import { areaText, number } from "./text.js";

const SKY_DEG2 = 129600 / Math.PI;
const MAX_ORDER = 29;
const PICTURES = ["png", "svg", "pdf"];

const isMoc = () => $("output-format").value.startsWith("moc");
const mocQuery = () => (isMoc() && $("moc-order").value ? `moc_order=${$("moc-order").value}` : "");

function cellText(order) {
  const deg = Math.sqrt(SKY_DEG2 / 12) / 2 ** order;
  if (deg >= 1) return `${number(deg, 2)}°`;
  return deg >= 1 / 60 ? `${number(deg * 60, 2)}′` : `${number(deg * 3600, 2)}″`;
}

async function describeMoc() {
  const [{ current }, signal] = [state, turn("moc")];
  $("moc").hidden = !isMoc();
  if (!current || !isMoc()) return;
  $("moc-note").textContent = "Measuring the MOC…";
  try {
    const { order, area_deg2 } = await requestJson(`page/moc?${mocQuery()}`, current.input, signal);
    const excess = Math.max(area_deg2 / current.area_deg2 - 1 || 0, 0);
    $("moc-note").textContent = `A MOC of order ${order} covers ${areaText(area_deg2, 6)}, `
      + (excess < 1e-9 ? "as the region does." : `${number(100 * excess, 3)}% more than the region.`);
    $("moc-note").classList.toggle("doubtful", excess > 0.05);
  } catch (error) {
    if (!signal.aborted) $("moc-note").textContent = `No MOC: ${error.message}`;
  }
}

watch(["current"], ({ current }) => {
  $("details").hidden = !current;
  attempt(describeMoc);
  if (!current) return;
  const { area_deg2, perimeter_deg, convex_count, warnings } = current.measures;
  $("details").style.setProperty("--color", current.color);
  $("name").textContent = current.name;
  $("area").textContent = areaText(area_deg2, 9);
  $("fraction").textContent = `${number((100 * area_deg2) / SKY_DEG2, 3)}%`;
  $("perimeter").textContent = `${number(perimeter_deg, 6)}°`;
  $("convexes").textContent = convex_count.toLocaleString("en");
  $("warnings").textContent = warnings.map((each) => `Warning: ${each}`).join("\n");
  $("warnings").hidden = !warnings.length;
  $("fit").disabled = $("find-sources").disabled = convex_count === 0;
});

watch(["service"], ({ service }) => {
  for (const { name, description, is_writable } of service.formats) {
    if (is_writable) $("output-format").append(element("option", { value: name }, description));
  }
  for (const kind of PICTURES) {
    $("output-format").append(element("option", { value: kind }, `Picture (${kind.toUpperCase()})`));
  }
  for (let order = 0; order <= MAX_ORDER; order++) {
    $("moc-order").append(element("option", { value: order }, `Order ${order}: ${cellText(order)}`));
  }
});

watch(["service", "tables"], () => {
  const names = catalogues();
  $("catalogue").replaceChildren(...names.map((name) => element("option", { value: name }, name)));
  $("sources").hidden = !names.length;
});

$("output-format").onchange = $("moc-order").onchange = action(describeMoc);
$("close-details").onclick = () => update({ current: null });
$("fit").onclick = () => showCircle(state.current.measures.bounding_circle);
$("find-sources").onclick = action(() => findSources($("catalogue").value, state.current));
$("overlapping").onclick = action(async () => {
  await list({ text: `Overlapping ${state.current.name}`, input: state.current.input });
  update({ tab: "footprints" });
  reveal("filter");
});
$("download").onclick = action(async () => {
  const format = $("output-format").value;
  const { name, input } = state.current;
  const url = PICTURES.includes(format)
    ? `api/region/picture?format=${format}&frame=${state.frame}`
    : `api/region/download?format=${format}&${mocQuery()}`;
  const suffix = state.service.formats.find((each) => each.name === format)?.suffix ?? `.${format}`;
  save(await (await request(url, input)).blob(), name, suffix);
});
