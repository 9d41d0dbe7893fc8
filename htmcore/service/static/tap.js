// The page as a client of the service's own TAP, so that it can read only what is published.

import { checkSize, failureOf, request, send } from "./api.js";
import { childrenOf, parseVotable, parseXml, textOf } from "./votable.js";

export const TABLEDATA = "application/x-votable+xml;serialization=TABLEDATA";

// `shape` is STC-S, which the query sees as the column `shape` of TAP_UPLOAD.chosen.
export async function runAdql({ adql, shape }, format, maxRows, signal) {
  const body = new FormData();
  const parameters = { LANG: "ADQL", QUERY: adql, RESPONSEFORMAT: format, MAXREC: maxRows };
  if (shape) {
    const table = '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3"><RESOURCE><TABLE>'
      + '<FIELD name="shape" datatype="char" arraysize="*"/>'
      + `<DATA><TABLEDATA><TR><TD>${shape}</TD></TR></TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>`;
    Object.assign(parameters, { UPLOAD: "chosen,param:chosen", chosen: new Blob([table]) });
  }
  for (const [name, value] of Object.entries(parameters)) body.append(name, value);
  checkSize(adql.length + (shape?.length ?? 0));
  const response = await send("tap/sync", { method: "POST", body, signal });
  if (response.ok) return response;
  if (response.headers.get("Content-Type")?.includes("xml")) parseVotable(await response.clone().text());
  throw await failureOf(response);
}

const fetchXml = async (url) => parseXml(await (await request(url)).text());

function described(node, ...keys) {
  return Object.fromEntries(["name", "description", ...keys].map((key) => [key, textOf(node, key)]));
}

// TAP's own tables come last.
export async function fetchTables() {
  const tables = [...(await fetchXml("tap/tables")).querySelectorAll("table")].map((table) => ({
    ...described(table),
    columns: childrenOf(table, "column").map((column) => ({
      ...described(column, "unit", "ucd"),
      datatype: textOf(column, "dataType").replace(/^(unicodeC|c)har$/, "text"),
    })),
  }));
  const isOwn = ({ name }) => /^tap_schema\./i.test(name);
  return tables.sort((a, b) => isOwn(a) - isOwn(b));
}

export async function fetchExamples() {
  const examples = (await fetchXml("tap/examples")).querySelectorAll('[typeof="example"]');
  const property = (node, name) => node.querySelector(`[property="${name}"]`).textContent.trim();
  return [...examples].map((each) => ({ name: property(each, "name"), adql: property(each, "query") }));
}
