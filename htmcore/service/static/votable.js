// Reading a VOTable of TABLEDATA. Values stay text, so that a 64-bit id keeps its digits.

export const childrenOf = (node, name) => [...node.children].filter((each) => each.localName === name);
export const textOf = (node, name) => childrenOf(node, name)[0]?.textContent.trim() ?? "";

export function parseXml(text) {
  const xml = new DOMParser().parseFromString(text, "application/xml");
  if (xml.querySelector("parsererror")) throw new Error("the service's answer is cut short or malformed");
  return xml;
}

// Gives {columns, rows, isCut}, or throws the error that the table reports, even after its rows.
export function parseVotable(text) {
  const xml = parseXml(text);
  const status = (value) => xml.querySelector(`INFO[name="QUERY_STATUS"][value="${value}"]`);
  if (status("ERROR")) throw new Error(status("ERROR").textContent.trim() || "the query failed");
  if (xml.querySelector("STREAM")) throw new Error("the service's answer is not TABLEDATA");
  const columns = [...xml.querySelectorAll("FIELD")].map((field) => ({
    ...Object.fromEntries(
      ["name", "datatype", "unit", "ucd", "xtype"].map((key) => [key, field.getAttribute(key) ?? ""]),
    ),
    description: textOf(field, "DESCRIPTION"),
    blank: childrenOf(field, "VALUES")[0]?.getAttribute("null"),
  }));
  const rows = [...xml.querySelectorAll("TR")].map((row) =>
    [...row.children].map(({ textContent }, at) => (textContent === columns[at].blank ? "" : textContent)),
  );
  return { columns, rows, isCut: Boolean(status("OVERFLOW")) };
}

export const isNumeric = ({ datatype }) => /^(short|int|long|float|double|unsignedByte)$/.test(datatype);

// The indexes of the columns of RA and Dec in degrees, or null.
export function positionColumns(columns) {
  const find = (test) =>
    columns.findIndex((each) => isNumeric(each) && /^(deg.*)?$/i.test(each.unit) && test(each));
  const pairs = [
    ["ra", "dec"].map((axis) => find(({ ucd }) => ucd.toLowerCase() === `pos.eq.${axis};meta.main`)),
    ["ra", "dec"].map((axis) => find(({ ucd }) => ucd.toLowerCase().startsWith(`pos.eq.${axis}`))),
    ["ra", "dec?"].map((axis) =>
      find(({ name }) => new RegExp(`^"?(s?_)?${axis}_?(j2000|icrs|deg)?"?$`, "i").test(name)),
    ),
  ];
  return pairs.find((pair) => !pair.includes(-1)) ?? null;
}

// [ra, dec] or null for each row.
export function positionsOf({ columns, rows }) {
  const pair = positionColumns(columns);
  const point = columns.findIndex(({ xtype }) => xtype === "point");
  return rows.map((row) => {
    const texts = pair?.map((at) => row[at]) ?? row[point]?.trim().split(/\s+/) ?? [];
    const [ra, dec] = texts.map(parseFloat);
    return Number.isFinite(ra) && Math.abs(dec) <= 90 ? [ra, dec] : null;
  });
}
