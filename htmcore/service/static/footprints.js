// The list of stored footprints, and the ways to narrow it.

import { action, turn } from "./actions.js";
import { requestJson } from "./api.js";
import { $, refill } from "./dom.js";
import { listItem } from "./regions.js";
import { state, update, watch } from "./store.js";

const COLORS = ["#5cb8ff", "#52d6a4", "#b49bff", "#4fd8e8", "#8fd460", "#8aa2ff"];

const pageSize = () => Math.min(100, state.service.max_rows);

export function storedRegion({ id, name, area_deg2 }) {
  const color = COLORS[Math.abs(id) % COLORS.length];
  return { id: `stored ${id}`, name, area_deg2, color, input: { footprint: id } };
}

// A filter is null, {name}, {text, point} or {text, input}.
export async function list(filter, offset = 0) {
  const query = new URLSearchParams({ limit: pageSize(), offset });
  let url = "api/footprints";
  if (filter?.point) {
    url += "/at";
    query.set("ra", filter.point[0]);
    query.set("dec", filter.point[1]);
  } else if (filter?.input) {
    url += "/search";
  } else if (filter) {
    query.set("name", filter.name);
  }
  if ($("footprint-search").value.trim() !== filter?.name) $("footprint-search").value = filter?.name ?? "";
  update({ marker: filter?.point ?? null });
  const reply = await requestJson(`${url}?${query}`, filter?.input, turn("list"));
  update({ stored: reply.footprints.map(storedRegion), listing: { filter, offset, hasMore: reply.has_more } });
}

export const listAt = (point, text) => list({ text: `At ${text}`, point });

watch(["stored", "ticked", "current"], ({ stored }) => refill($("stored"), stored.map(listItem)));

watch(["stored", "listing"], ({ stored, listing: { filter, offset, hasMore } }) => {
  const count = `${offset + stored.length}${hasMore ? "+" : ""}`;
  $("tabs").querySelector("[data-tab=footprints]").dataset.count = count;
  $("filter").hidden = !filter?.text;
  $("filter").firstChild.textContent = filter?.text;
  $("none").hidden = stored.length > 0;
  $("none").textContent = filter ? "None." : "This service has no stored footprints.";
  $("pages").hidden = offset === 0 && !hasMore;
  $("pages").children[1].textContent = `${offset + 1}–${offset + stored.length}`;
  $("previous").disabled = offset === 0;
  $("next").disabled = !hasMore;
});

let typingTimer;
$("footprint-search").oninput = () => {
  clearTimeout(typingTimer);
  const name = $("footprint-search").value.trim();
  typingTimer = setTimeout(action(() => list(name ? { name } : null)), 200);
};
$("show-all").onclick = action(() => list(null));

const turnPage = action((pages) => list(state.listing.filter, state.listing.offset + pages * pageSize()));
$("previous").onclick = () => turnPage(-1);
$("next").onclick = () => turnPage(1);
