// The address holds the view, the regions and the search, so that they survive a reload and can be
// shared. They follow the #, which a browser does not send.

import { action, say } from "./actions.js";
import { $ } from "./dom.js";
import { storedRegion } from "./footprints.js";
import { MAX_WIDTH_DEG, MIN_WIDTH_DEG } from "./projection.js";
import { borrow, portable } from "./recipes.js";
import { ownRegion } from "./regions.js";
import { state, watch } from "./store.js";

const RECIPE_CHARACTERS = 6000;

const brief = ({ name, input }) => [input.kept ?? input.footprint, name];

// Gives whether the address holds every region in full.
function write() {
  const { tab, frame, view, own, ticked, current, adql, search, listing } = state;
  const inputs = [...own.map(({ input }) => input), search?.input, listing.filter?.input];
  const { recipes, isWhole } = portable(inputs.flatMap((input) => input?.kept ?? []), RECIPE_CHARACTERS);
  const json = (value) => value && Object.keys(value).length > 0 && JSON.stringify(value);
  const fields = {
    tab,
    frame: frame !== "icrs" && frame,
    at: view.center?.map((deg) => Number(deg.toFixed(9))).join(" "),
    width: view.width_deg && Number(view.width_deg.toPrecision(6)),
    adql,
    search: json(search),
    filter: json(listing.filter),
    own: json(own.map(brief)),
    ticked: json(ticked.map(brief)),
    current: json(current && brief(current)),
    recipes: json(recipes),
  };
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`);
  return isWhole;
}

function parse(fields) {
  const json = (name, usual) => JSON.parse(fields.get(name)) ?? usual;
  const own = json("own", []).reverse().map(([key, name]) => ownRegion(String(key), String(name))).reverse();
  if (!own.every(({ input }) => /^[0-9a-f]{32}$/.test(input.kept))) throw new Error("bad key");
  const region = ([id, name]) =>
    Number.isInteger(id) ? storedRegion({ id, name: String(name) }) : own.find(({ input }) => input.kept === id);
  const center = fields.get("at")?.split(" ").map(Number) ?? null;
  if (center && !(center.length === 2 && Number.isFinite(center[0]) && Math.abs(center[1]) <= 90)) {
    throw new Error("bad centre");
  }
  const width = center && Number(fields.get("width"));
  borrow(json("recipes", {}));
  return {
    shown: {
      frame: ["galactic", "ecliptic"].find((each) => each === fields.get("frame")) ?? "icrs",
      view: { center, width_deg: width ? Math.min(Math.max(width, MIN_WIDTH_DEG), MAX_WIDTH_DEG) : null },
      adql: fields.get("adql") ?? "",
      own,
      ticked: json("ticked", []).map(region).filter(Boolean),
    },
    tab: fields.get("tab"),
    current: fields.has("current") ? region(json("current")) : null,
    search: json("search", null),
    filter: json("filter", null),
  };
}

export function readAddress() {
  try {
    return parse(new URLSearchParams(location.hash.slice(1)));
  } catch {
    say("error", "This address is damaged, perhaps cut short, so the page starts afresh");
    return parse(new URLSearchParams());
  }
}

export function followInAddress() {
  let timer = null;
  // Browsers limit how often the address may change. The first change of a burst goes at once.
  const writeSoon = () => {
    if (timer) return void (timer.isDue = true);
    write();
    timer = { isDue: false };
    setTimeout(() => {
      const { isDue } = timer;
      timer = null;
      if (isDue) writeSoon();
    }, 300);
  };
  watch(["tab", "frame", "view", "own", "ticked", "current", "adql", "search", "listing"], writeSoon);
  writeSoon();
}

window.addEventListener("hashchange", () => location.reload());

$("share").onclick = action(async () => {
  const isWhole = write();
  try {
    await navigator.clipboard.writeText(location.href);
    say("note", "The link is copied. It opens this view, these regions and these rows.");
  } catch {
    say("note", "Copy the browser's address. It opens this view, these regions and these rows.");
  }
  if (!isWhole) {
    say("warning", "Some regions are too large for a link. Others see them only while the service keeps them.");
  }
});
