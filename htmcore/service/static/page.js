// The page's state and controls. Names come from users, so they only ever become text nodes.

import { SkyMap } from "./map.js";

const SKY_DEG2 = 129600 / Math.PI;
const OWN_COLORS = ["#ffb347", "#ff7ab6", "#f5f06b", "#ff8a6b"];
const STORED_COLORS = ["#5cb8ff", "#52d6a4", "#b49bff", "#4fd8e8", "#8fd460", "#8aa2ff"];
const SYMBOLS = { union: " ∪ ", intersection: " ∩ ", difference: " − ", complement: " ∪ " };

const $ = (id) => document.getElementById(id);

// An item is {key, name, area_deg2, color, input}, where `input` is the region as the API takes it.
const state = {
  service: null,
  own: [],
  ownCount: 0,
  stored: [],
  filter: null, // {text, point} or {text, input}
  offset: 0,
  hasMore: false,
  ticked: [], // in the order of ticking
  current: null,
  view: { center: null, width_deg: null },
};

const pageSize = () => Math.min(100, state.service.max_rows);

async function request(url, body) {
  const options = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  if (options && options.body.length > state.service.max_request_bytes) throw tooLarge();
  const response = await fetch(url, options).catch(() => {
    throw new Error("the service does not answer");
  });
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}));
    throw new Error(problem.detail ?? `the service answered with status ${response.status}`);
  }
  return response;
}

const requestJson = async (url, body) => (await request(url, body)).json();

function tooLarge() {
  const megabytes = number(state.service.max_request_bytes / 2 ** 20, 3);
  return new Error(`that is more than this service's limit of ${megabytes} MB a request`);
}

// Wraps an event handler, so that it shows progress and its failure.
let actionsRunning = 0;
function action(handler, { keepsError = false } = {}) {
  return async (argument) => {
    if (argument?.type === "submit") argument.preventDefault();
    if (!keepsError) $("error").hidden = true;
    document.body.classList.toggle("busy", ++actionsRunning > 0);
    try {
      await handler(argument);
    } catch (error) {
      $("error").textContent = error.message[0].toUpperCase() + error.message.slice(1);
      $("error").hidden = false;
    } finally {
      document.body.classList.toggle("busy", --actionsRunning > 0);
    }
  };
}

// Replies may come out of order. Only the last request of each kind is acted on.
const lastRequests = {};
async function latest(kind, promise) {
  lastRequests[kind] = promise;
  const reply = await promise;
  return lastRequests[kind] === promise ? reply : null;
}

function number(value, digits) {
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

function areaText(deg2, digits) {
  if (deg2 >= 0.1 || deg2 === 0) return `${number(deg2, digits)} deg²`;
  if (deg2 >= 1 / 3600) return `${number(deg2 * 3600, digits)} arcmin²`;
  return `${number(deg2 * 3600 ** 2, digits)} arcsec²`;
}

function positionText([ra, dec]) {
  const decimals = Math.max(2, Math.ceil(3 - Math.log10(state.view.width_deg ?? 360)));
  return `${ra.toFixed(decimals)} ${dec < 0 ? "" : "+"}${dec.toFixed(decimals)}`;
}

function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

const map = new SkyMap($("map"), {
  onView: action((view) => {
    state.view = view;
    return drawMap();
  }),
  onPoint: action((point) => (point ? findAt(point, positionText(point)) : drawMap())),
  onHover: (point) => ($("pointer").textContent = point ? `ICRS ${positionText(point)}` : ""),
});

const isCurrent = (item) => item.key === state.current?.key;

async function drawMap({ fit = false } = {}) {
  const items = [...state.stored, ...state.own].filter((item) => !isCurrent(item));
  if (state.current) items.push(state.current);
  const body = {
    regions: items.map((item) => item.input),
    frame: $("frame").value,
    aspect: map.aspect,
    marker: state.filter?.point,
    ...(fit ? { fit: items.length - 1 } : state.view),
  };
  const drawn = await latest("map", requestJson("page/map", body));
  if (!drawn) return;
  map.draw(drawn, items.map((item) => ({ color: item.color, isCurrent: isCurrent(item) })));
  const isUsual = !drawn.width_deg && (fit || !state.view.center);
  state.view = { center: isUsual ? null : map.positionAt(0, 0), width_deg: drawn.width_deg };
}

function listItem(item, isRemovable) {
  const checked = state.ticked.some((each) => each.key === item.key);
  const tick = element("input", { type: "checkbox", checked, ariaLabel: `Tick ${item.name}` });
  tick.onchange = () => {
    state.ticked = state.ticked.filter((each) => each.key !== item.key);
    if (tick.checked) state.ticked.push(item);
    showOperations();
  };
  const name = element("button", { className: "link name", title: item.name }, item.name);
  name.onclick = action(() => pick(item));
  const row = element(
    "li",
    { className: isCurrent(item) ? "current" : "" },
    tick,
    element("span", { className: "swatch" }),
    name,
    element("span", { className: "area" }, areaText(item.area_deg2, 4)),
  );
  row.style.setProperty("--color", item.color);
  if (isRemovable) {
    const button = element("button", { className: "link remove", ariaLabel: "Remove" }, "✕");
    button.onclick = action(() => remove(item));
    row.append(button);
  }
  return row;
}

function showOperations() {
  for (const button of $("operations").children) {
    button.disabled = state.ticked.length < (button.dataset.operation === "complement" ? 1 : 2);
  }
  $("ticked").textContent = state.ticked.length || "";
}

function showLists() {
  const { stored, filter, offset, hasMore } = state;
  $("own").replaceChildren(...state.own.map((item) => listItem(item, true)));
  $("stored").replaceChildren(...stored.map((item) => listItem(item, false)));
  $("filter").hidden = !filter;
  $("filter").firstChild.textContent = filter?.text;
  $("none").hidden = stored.length > 0;
  $("none").textContent = filter ? "None." : "None yet. Store some with htmcore footprint add.";
  $("pages").hidden = offset === 0 && !hasMore;
  $("pages").children[1].textContent = `${offset + 1}–${offset + stored.length}`;
  $("previous").disabled = offset === 0;
  $("next").disabled = !hasMore;
  $("current").hidden = !state.current;
  $("details").firstElementChild.hidden = Boolean(state.current);
  showOperations();
}

async function pick(item) {
  item.measures ??= await latest("measure", requestJson("api/region/measure", item.input));
  if (!item.measures) return;
  state.current = item;
  const { area_deg2, perimeter_deg, convex_count } = item.measures;
  $("name").textContent = item.name;
  $("area").textContent = areaText(area_deg2, 9);
  $("fraction").textContent = `${number((100 * area_deg2) / SKY_DEG2, 3)}%`;
  $("perimeter").textContent = `${number(perimeter_deg, 6)}°`;
  $("convexes").textContent = convex_count.toLocaleString("en");
  showLists();
  await drawMap({ fit: convex_count > 0 });
}

async function add(name, input) {
  const measures = await requestJson("api/region/measure", input);
  const color = OWN_COLORS[state.ownCount++ % OWN_COLORS.length];
  const { area_deg2 } = measures;
  const item = { key: `own ${state.ownCount}`, name, input, color, measures, area_deg2 };
  state.own.unshift(item);
  await pick(item);
}

function remove(item) {
  state.own = state.own.filter((each) => each !== item);
  state.ticked = state.ticked.filter((each) => each !== item);
  if (isCurrent(item)) state.current = null;
  showLists();
  return drawMap();
}

async function list(filter, offset = 0) {
  const query = new URLSearchParams({ limit: pageSize(), offset });
  let url = "api/footprints";
  if (filter?.point) {
    url += "/at";
    query.set("ra", filter.point[0]);
    query.set("dec", filter.point[1]);
  } else if (filter) {
    url += "/search";
  }
  const reply = await latest("list", requestJson(`${url}?${query}`, filter?.input));
  if (!reply) return;
  const stored = reply.footprints.map(({ id, name, area_deg2 }) => {
    const color = STORED_COLORS[Math.abs(id) % STORED_COLORS.length];
    return { key: `stored ${id}`, name, area_deg2, color, input: { footprint: id } };
  });
  Object.assign(state, { stored, filter, offset, hasMore: reply.has_more });
  showLists();
  await drawMap();
}

function findAt(point, text) {
  $("position").value = text;
  return list({ text: `At ${text}`, point });
}

async function base64Of(file) {
  if ((file.size * 4) / 3 > state.service.max_request_bytes) throw tooLarge();
  const reader = new FileReader();
  await new Promise((resolve, reject) => {
    reader.onload = resolve;
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
  return reader.result.split("base64,")[1] ?? "";
}

const inputFormat = () => $("input-format").value || null;

$("add").onsubmit = action(async () => {
  const text = $("text").value.trim() || $("text").placeholder;
  await add(text.replace(/\s+/g, " ").slice(0, 80), { text, format: inputFormat() });
  $("text").value = "";
});
$("choose-file").onclick = () => $("file").click();
$("file").onchange = action(async () => {
  const files = [...$("file").files];
  $("file").value = "";
  for (const file of files) {
    await add(file.name, { file: await base64Of(file), filename: file.name, format: inputFormat() });
  }
});

$("at").onsubmit = action(() => {
  const text = $("position").value.trim();
  if (!text) return list(null);
  const point = text.replaceAll("−", "-").split(/[\s,]+/).map(Number);
  if (point.length !== 2 || !point.every(Number.isFinite)) {
    throw new Error("a position is an RA and a Dec in decimal degrees, such as 10.68 41.27");
  }
  return findAt(point, text);
});
$("show-all").onclick = action(() => {
  $("position").value = "";
  return list(null);
});
$("previous").onclick = action(() => list(state.filter, state.offset - pageSize()));
$("next").onclick = action(() => list(state.filter, state.offset + pageSize()));

for (const button of $("operations").children) {
  button.onclick = action(async () => {
    const { operation } = button.dataset;
    const names = state.ticked.map(({ name, input }) => (input.operation ? `(${name})` : name));
    const joined = names.join(SYMBOLS[operation]);
    const regions = state.ticked.map((item) => item.input);
    await add(operation === "complement" ? `All but ${joined}` : joined, { operation, regions });
    state.ticked = [];
    showLists();
  });
}

$("fit").onclick = action(() => drawMap({ fit: true }));
$("overlapping").onclick = action(() => {
  $("position").value = "";
  return list({ text: `Overlapping ${state.current.name}`, input: state.current.input });
});
$("download").onclick = action(async () => {
  const { value: format, dataset } = $("output-format").selectedOptions[0];
  const { name, input } = state.current;
  const url = dataset.isPicture
    ? `api/region/picture?format=${format}&frame=${$("frame").value}`
    : `api/region/download?format=${format}`;
  const href = URL.createObjectURL(await (await request(url, input)).blob());
  const stem = name.replace(/[^\p{L}\p{N}]+/gu, " ").trim().replaceAll(" ", "-").slice(0, 60);
  element("a", { href, download: (stem || "region") + dataset.suffix }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
});

$("frame").onchange = action(() => {
  if (!state.view.width_deg) state.view.center = null;
  return drawMap();
});
$("whole-sky").onclick = () => map.onView({ center: null, width_deg: null });
$("zoom-in").onclick = () => map.zoom(2);
$("zoom-out").onclick = () => map.zoom(0.5);
$("error").onclick = () => ($("error").hidden = true);

let resizeTimer;
window.addEventListener("resize", () => {
  clearTimeout(resizeTimer);
  resizeTimer = setTimeout(action(() => drawMap(), { keepsError: true }), 150);
});

function addOutputFormat(value, description, dataset) {
  const option = element("option", { value }, description);
  Object.assign(option.dataset, dataset);
  $("output-format").append(option);
}

action(async () => {
  state.service = await requestJson("api/service");
  for (const { name, description, suffix, is_writable } of state.service.formats) {
    $("input-format").append(element("option", { value: name }, description));
    if (is_writable) addOutputFormat(name, description, { suffix });
  }
  for (const kind of ["png", "svg", "pdf"]) {
    addOutputFormat(kind, `Picture (${kind.toUpperCase()})`, { suffix: `.${kind}`, isPicture: true });
  }
  const cones = state.service.cone_searches.map((name) =>
    element("a", { href: `scs/${encodeURIComponent(name)}?RA=180&DEC=0&SR=0.5` }, name),
  );
  if (cones.length) $("cones").append("Cone search:", ...cones);
  await list(null);
})();
