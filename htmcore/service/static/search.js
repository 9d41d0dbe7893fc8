// Getting rows. A search is {adql}, or {table, input, name} for a catalogue's sources in a region.

import { say, turn } from "./actions.js";
import { request } from "./api.js";
import { reveal } from "./dom.js";
import { circleRound } from "./projection.js";
import { showCircle } from "./sky.js";
import { state, update } from "./store.js";
import { TABLEDATA, runAdql } from "./tap.js";
import { parseVotable, positionColumns, positionsOf } from "./votable.js";

const MAX_SHOWN_ROWS = 5000;
const MAX_INLINE_CHARACTERS = 4000; // A longer region goes as an upload.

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

// What `runAdql` takes, or null for a table that only has a cone search.
async function queryOf({ adql, table, input }, signal) {
  if (adql) return { adql };
  if (!published(table)) return null;
  const { columns } = published(table);
  const [ra, dec] = positionColumns(columns).map((at) => columns[at].name);
  const shape = (await (await request("api/region/download?format=stcs", input, signal)).text()).trim();
  if (shape.length <= MAX_INLINE_CHARACTERS) {
    return { adql: `SELECT * FROM ${table}\nWHERE 1 = CONTAINS(POINT(${ra}, ${dec}),\n  REGION('${shape}'))` };
  }
  const join = `TAP_UPLOAD.chosen AS c JOIN ${table} AS t ON 1 = CONTAINS(POINT(t.${ra}, t.${dec}), c.shape)`;
  return { adql: `SELECT t.* FROM ${join}`, shape };
}

function fromConeTable({ table, input }, parameters, signal) {
  return request(`page/sources?${new URLSearchParams({ table, ...parameters })}`, input, signal);
}

export async function fileOf(search, format) {
  const [query, limit] = [await queryOf(search), downloadLimit(search)];
  const response = await (query ? runAdql(query, format, limit) : fromConeTable(search, { format }));
  const file = await response.blob().catch(() => null);
  // A VOTable's last lines may say that rows are missing.
  const end = format === "votable" ? await file?.slice(-4096).text() : "";
  if (!file || end.includes('name="QUERY_STATUS" value="ERROR"')) {
    throw new Error("the download was cut short, perhaps by the time limit: run it as a TAP job");
  }
  if (response.headers.get("X-Query-Status") === "OVERFLOW" || end.includes('value="OVERFLOW"')) {
    say("warning", `The file has only the first ${limit.toLocaleString("en")} rows, which is this service's limit.`);
  }
  return file;
}

let running = null;

export function stop() {
  turn("rows");
  update({ search: state.result?.search ?? null });
}

// Shows the first rows, and gives any ADQL that finds them by itself.
export async function load(search) {
  const signal = (running = turn("rows"));
  const limit = Math.min(MAX_SHOWN_ROWS, downloadLimit(search));
  update({ search, isSearching: true });
  try {
    const query = await queryOf(search, signal);
    const response = await (query
      ? runAdql(query, TABLEDATA, limit, signal)
      : fromConeTable(search, { first: limit + 1 }, signal));
    const found = parseVotable(await response.text());
    signal.throwIfAborted();
    const table = { columns: found.columns, rows: found.rows.slice(0, limit) };
    const isCut = found.isCut || found.rows.length > limit;
    update({ result: { ...table, search, isCut, points: positionsOf(table) }, firstRow: 0, chosenRow: null });
    return query?.shape ? null : query?.adql;
  } catch (error) {
    // The rows before would be taken for this search's.
    if (!signal.aborted) update({ search: null, result: null, chosenRow: null });
    throw error;
  } finally {
    if (running === signal) update({ isSearching: false });
  }
}

export function showRows() {
  const points = state.result.points.filter(Boolean);
  if (points.length) showCircle(circleRound(points));
}

export async function runQuery(adql) {
  await load({ adql });
  showRows();
  reveal("result");
}

export async function findSources(table, { name, input, measures }) {
  const adql = await load({ table, input, name });
  // To refine it from there, unless the visitor has a query of their own in hand.
  const isFree = !state.adql.trim() || /^SELECT \* FROM .*\nWHERE 1 = CONTAINS.*\n  REGION\('[^']*'\)\)$/.test(state.adql);
  if (adql && isFree) update({ adql });
  showCircle(measures.bounding_circle);
  reveal("result");
}
