// Choosing, adding and combining regions, and the lists that show them.

import { action, say, turn } from "./actions.js";
import { checkSize, keep, requestJson } from "./api.js";
import { $, element, refill, reveal } from "./dom.js";
import { map, showCircle } from "./sky.js";
import { state, update, watch } from "./store.js";
import { areaText, positionText } from "./text.js";

const COLORS = ["#ffb347", "#ff7ab6", "#f5f06b", "#ff8a6b"];
const SYMBOLS = { union: " ∪ ", intersection: " ∩ ", difference: " − ", complement: " ∪ " };
const MAX_NAME_CHARACTERS = 300;

let madeCount = 0;

export function ownRegion(kept, name, measures) {
  const color = COLORS[madeCount++ % COLORS.length];
  return { id: `own ${kept}`, name, color, input: { kept }, area_deg2: measures?.area_deg2, measures };
}

const without = (list, regions) => list.filter(({ id }) => !regions.some((each) => each.id === id));

function drop(regions) {
  const { own, stored, ticked, current } = state;
  update({
    own: without(own, regions),
    stored: without(stored, regions),
    ticked: without(ticked, regions),
    current: regions.some(({ id }) => id === current?.id) ? null : current,
  });
}

export function dropLost(regions, cause) {
  if (!regions.length) return;
  say("error", `Cannot show ${regions.map(({ name }) => `“${name}”`).join(", ")}: ${cause}`);
  drop(regions);
}

// The region with its measures, or null if it is lost.
export async function measured(region, signal) {
  try {
    const measures = region.measures ?? (await requestJson("api/region/measure", region.input, signal));
    return { ...region, measures, area_deg2: measures.area_deg2 };
  } catch (error) {
    if (error.status !== 404 && !error.lostKey) throw error;
    dropLost([region], error.lostKey ? error.message : "it is no longer stored");
    return null;
  }
}

async function pick(region, signal = turn("pick")) {
  const current = await measured(region, signal);
  if (!current || signal.aborted) return;
  update({ current });
  if (current.measures.bounding_circle) showCircle(current.measures.bounding_circle);
  reveal("sky");
}

async function add(name, recipe, signal = turn("pick")) {
  const measures = await keep(recipe);
  const shortName = name.length > MAX_NAME_CHARACTERS ? `${name.slice(0, MAX_NAME_CHARACTERS)}…` : name;
  const region = ownRegion(measures.key, shortName, measures);
  for (const warning of measures.warnings) say("warning", `${shortName}: ${warning}`);
  update({ own: [region, ...without(state.own, [region])], tab: "regions" });
  await pick(region, signal);
}

function row(region, ...children) {
  const item = element("li", { className: region.id === state.current?.id ? "current" : "" }, ...children);
  item.style.setProperty("--color", region.color);
  return item;
}

function closeButton(label, onclick) {
  return element("button", { className: "link close", ariaLabel: label, onclick: action(onclick) }, "✕");
}

const swatch = () => element("span", { className: "swatch" });

export function listItem(region) {
  const { id, name, area_deg2, input } = region;
  const checked = state.ticked.some((each) => each.id === id);
  const tick = element("input", { type: "checkbox", checked, ariaLabel: `Tick ${name}` });
  tick.onchange = () => {
    update({ ticked: [...without(state.ticked, [region]), ...(tick.checked ? [region] : [])] });
  };
  return row(
    region,
    tick,
    swatch(),
    element("button", { className: "link name", onclick: action(() => pick(region)) }, name),
    element("span", { className: "area" }, area_deg2 === undefined ? "" : areaText(area_deg2, 4)),
    input.kept ? closeButton(`Remove ${name}`, () => drop([region])) : "",
  );
}

watch(["own", "ticked", "current"], ({ own }) => refill($("own"), own.map(listItem)));

watch(["ticked", "tab"], ({ ticked, tab }) => {
  const items = ticked.map((region) => {
    const untick = () => update({ ticked: without(state.ticked, [region]) });
    const name = element("span", { className: "name" }, region.name);
    return row(region, swatch(), name, closeButton(`Untick ${region.name}`, untick));
  });
  refill($("ticked"), items);
  $("combine").hidden = tab === "query";
  $("combine").querySelector(".hint").hidden = ticked.length > 0;
  for (const button of $("operations").children) {
    button.disabled = ticked.length < (button.dataset.operation === "complement" ? 1 : 2);
  }
});

for (const button of $("operations").children) {
  button.onclick = action(async () => {
    const { operation } = button.dataset;
    const { ticked } = state;
    const names = ticked.map(({ name }) => (/ [∪∩−] |^All but /.test(name) ? `(${name})` : name));
    const joined = names.join(SYMBOLS[operation]);
    const regions = ticked.map(({ input }) => input);
    await add(operation === "complement" ? `All but ${joined}` : joined, { operation, regions });
    update({ ticked: without(state.ticked, ticked) });
  });
}

const inputFormat = () => $("input-format").value || null;

$("add-text").onclick = (event) => event.detail < 2;
$("add").onsubmit = action(async () => {
  const given = $("text").value;
  const text = given.trim();
  if (!text) throw new Error("type or paste a region first, such as Circle ICRS 10.68 41.27 1.5");
  await add(text.replace(/\s+/g, " "), { text, format: inputFormat() });
  if ($("text").value === given) $("text").value = "";
});

for (const button of $("shapes").children) {
  button.onclick = () => {
    const { width_deg } = state.view;
    const size = (share) => Number((share * (width_deg ?? 100) * map.aspect).toPrecision(2));
    const sizes = { Circle: [size(0.3)], Box: [size(0.8), size(0.5)], Ellipse: [size(0.4), size(0.2), 0] };
    const { shape } = button.dataset;
    $("text").value = `${shape} ICRS ${positionText(map.center ?? [180, 0], width_deg)} ${sizes[shape].join(" ")}`;
    $("input-format").value = "";
    $("text").focus();
  };
}

function base64Of(file) {
  checkSize((file.size * 4) / 3);
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split("base64,")[1] ?? "");
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}

$("choose-file").onclick = () => $("file").click();
$("file").onchange = action(async () => {
  const [files, format, signal] = [[...$("file").files], inputFormat(), turn("pick")];
  $("file").value = "";
  for (const file of files) {
    try {
      await add(file.name, { file: await base64Of(file), filename: file.name, format }, signal);
    } catch (error) {
      say("error", `Cannot read ${file.name}: ${error.message}`);
    }
  }
});

watch(["service"], ({ service }) => {
  for (const { name, description } of service.formats) {
    $("input-format").append(element("option", { value: name }, description));
  }
  for (const name of service.cone_searches) {
    $("cones").append(" ", element("a", { href: `scs/${encodeURIComponent(name)}?RA=180&DEC=0&SR=0.5` }, name));
    $("cones").hidden = false;
  }
});
