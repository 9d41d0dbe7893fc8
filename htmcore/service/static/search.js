// Getting rows. A search is {adql}, or {table, input, name} for a catalogue's sources in a region.

import { turn } from "./actions.js";
import { request } from "./api.js";
import { reveal } from "./dom.js";
import { circleRound } from "./projection.js";
import { showCircle } from "./sky.js";
import { state, update } from "./store.js";
import { TABLEDATA, runAdql } from "./tap.js";
import { parseVotable, positionColumns, positionsOf } from "./votable.js";

const MAX_SHOWN_ROWS = 5000;
const MAX_EDITABLE_CHARACTERS = 4000;

const publishedCatalogues = () => state.tables.filter(({ columns }) => positionColumns(columns));
const published = (table) => publishedCatalogues().find(({ name }) => name === table);

// The tables that have positions: TAP's, and those that only have a cone search.
export function catalogues() {
  const names = publishedCatalogues().map(({ name }) => name);
  const isPublished = (cone) => names.some((name) => name === cone || name === `public.${cone}`);
  return [...names, ...state.service.cone_searches.filter((cone) => !isPublished(cone))];
}

// The most rows that a download of this search can have.
export function downloadLimit({ adql, table }) {
  return adql || published(table) ? state.service.tap_max_rows : state.service.max_rows;
}

async function adqlOf({ adql, table, input }, signal) {
  if (adql || !published(table)) return adql;
  const { columns } = published(table);
  const [ra, dec] = positionColumns(columns).map((at) => columns[at].name);
  const stcs = await (await request("api/region/download?format=stcs", input, signal)).text();
  return `SELECT * FROM ${table}\nWHERE 1 = CONTAINS(POINT(${ra}, ${dec}),\n  REGION('${stcs.trim()}'))`;
}

function fromConeTable({ table, input }, parameters, signal) {
  return request(`page/sources?${new URLSearchParams({ table, ...parameters })}`, input, signal);
}

export async function fileOf(search, format) {
  const adql = await adqlOf(search);
  const response = adql ? runAdql(adql, format, downloadLimit(search)) : fromConeTable(search, { format });
  return (await response).blob().catch(() => {
    throw new Error("the download was cut short, perhaps by the time limit: run it as a TAP job");
  });
}

let running = null;

export function stop() {
  turn("rows");
}

// Shows the first rows, and gives the ADQL that found them.
export async function load(search) {
  const signal = (running = turn("rows"));
  const limit = Math.min(MAX_SHOWN_ROWS, downloadLimit(search));
  update({ isSearching: true });
  try {
    const adql = await adqlOf(search, signal);
    const response = await (adql
      ? runAdql(adql, TABLEDATA, limit, signal)
      : fromConeTable(search, { first: limit + 1 }, signal));
    const found = parseVotable(await response.text());
    signal.throwIfAborted();
    const table = { columns: found.columns, rows: found.rows.slice(0, limit) };
    const isCut = found.isCut || found.rows.length > limit;
    update({ result: { ...table, search, isCut, points: positionsOf(table) }, firstRow: 0, chosenRow: null });
    return adql;
  } finally {
    if (running === signal) update({ isSearching: false });
  }
}

export function showRows() {
  const points = state.result.points.filter(Boolean);
  if (points.length) showCircle(circleRound(points));
}

export async function query(adql) {
  await load({ adql });
  showRows();
  reveal("result");
}

export async function findSources(table, { name, input, measures }) {
  const adql = await load({ table, input, name });
  // To refine it from there, unless the visitor has a query of their own in hand.
  const isFree = !state.adql.trim() || /^SELECT \* FROM .*\nWHERE 1 = CONTAINS.*\n  REGION\('[^']*'\)\)$/.test(state.adql);
  if (adql?.length < MAX_EDITABLE_CHARACTERS && isFree) update({ adql });
  showCircle(measures.bounding_circle);
  reveal("result");
}
