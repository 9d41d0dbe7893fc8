// Keeps the map in step with the store, and runs the controls above it.

import { action, attempt } from "./actions.js";
import { requestJson } from "./api.js";
import { $, reveal } from "./dom.js";
import { listAt } from "./footprints.js";
import { SkyMap } from "./map.js";
import { WHOLE_SKY, framing } from "./projection.js";
import { dropLost } from "./regions.js";
import { state, update, watch } from "./store.js";
import { parsePosition, positionText } from "./text.js";

const MAX_DRAWN = 500;
const VISIT_WIDTH_DEG = 10;

export const map = new SkyMap($("map"), {
  onView: (view) => update({ view }),
  onPoint(point, row) {
    if (row >= 0) return update({ chosenRow: row });
    $("position").value = positionText(point, state.view.width_deg);
    return action(() => listAt(point, $("position").value))();
  },
  onHover(point) {
    $("pointer").textContent = point ? `ICRS ${positionText(point, state.view.width_deg)}` : "";
  },
});

// It stays in view when panels open, until the visitor moves the map.
export function showCircle(circle) {
  update({ view: { ...framing(circle, map.aspect), circle } });
}

const mark = () => map.mark(state.result?.points ?? [], state.chosenRow, state.marker);

function regionsToDraw() {
  const { stored, ticked, own, current } = state;
  const others = [...stored, ...ticked, ...own].filter(({ id }) => id !== current?.id);
  const unique = [...new Map(others.map((each) => [each.id, each])).values()];
  return [...unique, ...(current ? [current] : [])].slice(-MAX_DRAWN);
}

let isStale = false;
let isDrawing = false;

async function drawOnce() {
  const regions = regionsToDraw();
  const body = { regions: regions.map(({ input }) => input), frame: state.frame, aspect: map.aspect };
  const { center, width_deg } = state.view;
  let drawn;
  try {
    drawn = await requestJson("page/map", { ...body, center, width_deg });
  } catch (error) {
    const lost = regions.filter(({ input }) => input.kept && input.kept === error.lostKey);
    if (lost.length) dropLost(lost, error.message);
    else if (!isStale) throw error;
    return;
  }
  if (isStale) return;
  map.draw(drawn, regions.map(({ id, color }) => ({ color, isCurrent: id === state.current?.id })));
  mark();
  dropLost(regions.filter((_, index) => !drawn.regions[index]), "it is no longer stored");
}

// One request at a time, and then one for all that changed meanwhile.
export function redraw() {
  isStale = true;
  if (isDrawing || !state.service) return;
  isDrawing = true;
  attempt(async () => {
    try {
      while (isStale) {
        await new Promise((resolve) => setTimeout(resolve, 30));
        isStale = false;
        await drawOnce();
      }
    } finally {
      isDrawing = false;
    }
  });
}

watch(["view", "frame", "own", "stored", "current"], redraw);
watch(["result", "chosenRow", "marker"], mark);
watch(["frame"], ({ frame }) => ($("frame").value = frame));
new ResizeObserver(() => (state.view.circle ? showCircle(state.view.circle) : redraw())).observe($("sky"));

$("at").onsubmit = action(() => {
  const text = $("position").value.trim();
  const center = parsePosition(text);
  update({ view: { center, width_deg: Math.min(state.view.width_deg ?? Infinity, VISIT_WIDTH_DEG) } });
  reveal("sky");
  return listAt(center, text);
});
$("frame").onchange = () => {
  update({ frame: $("frame").value, view: state.view.width_deg ? state.view : WHOLE_SKY });
};
$("whole-sky").onclick = () => update({ view: { ...WHOLE_SKY } });
$("zoom-in").onclick = () => map.zoom(2);
$("zoom-out").onclick = () => map.zoom(0.5);
