// Starts the page. Each module wires its own controls to the store; this loads what they show.

import { attempt } from "./actions.js";
import { followInAddress, readAddress } from "./address.js";
import { requestJson } from "./api.js";
import "./details.js";
import { $ } from "./dom.js";
import { list } from "./footprints.js";
import { offerExamples } from "./query.js";
import { measured } from "./regions.js";
import "./rows.js";
import { load } from "./search.js";
import { state, update, watch } from "./store.js";
import { fetchTables } from "./tap.js";

watch(["tab"], ({ tab }) => {
  for (const button of $("tabs").children) button.ariaPressed = button.dataset.tab === tab;
  for (const panel of document.querySelectorAll("[data-panel]")) panel.hidden = panel.dataset.panel !== tab;
});
for (const button of $("tabs").children) button.onclick = () => update({ tab: button.dataset.tab });

async function restoreRegions(current) {
  for (const region of state.own) {
    const found = await measured(region);
    if (found) update({ own: state.own.map((each) => (each === region ? found : each)) });
  }
  const region = current?.input.kept ? state.own.find(({ id }) => id === current.id) : current;
  const found = region && (await measured(region));
  if (found && !state.current) update({ current: found });
}

attempt(async () => {
  const service = await requestJson("api/service");
  const { shown, tab, current, search, filter } = readAddress();
  const hasTap = service.tap_max_rows !== null;
  const tabs = [...(hasTap ? ["query"] : []), "regions", "footprints"];
  $("tabs").firstElementChild.hidden = !hasTap;
  update({ service, ...shown, search, tab: tabs.includes(tab) ? tab : tabs[0] });
  if (hasTap) attempt(offerExamples);
  attempt(async () => {
    if (hasTap) update({ tables: await fetchTables() });
    if (search && search === state.search) await load(search);
  });
  await Promise.all([attempt(() => list(filter)), attempt(() => restoreRegions(current))]);
  followInAddress();
});
