// Numbers and positions as text, and back.

export function number(value, digits) {
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

export function areaText(deg2, digits) {
  if (deg2 >= 0.1 || deg2 === 0) return `${number(deg2, digits)} deg²`;
  if (deg2 >= 1 / 3600) return `${number(deg2 * 3600, digits)} arcmin²`;
  return `${number(deg2 * 3600 ** 2, digits)} arcsec²`;
}

// With the decimals that a map of this width resolves.
export function positionText([ra, dec], width_deg) {
  const decimals = Math.max(2, Math.ceil(3 - Math.log10(width_deg ?? 360)));
  return `${ra.toFixed(decimals)} ${dec < 0 ? "" : "+"}${dec.toFixed(decimals)}`;
}

const NUMBER = String.raw`(?:\d+\.?\d*|\.\d+)`;
const DEGREES = String.raw`([+-]?${NUMBER}(?:e[+-]?\d+)?)[d°]?`;
const DECIMAL = new RegExp(String.raw`^${DEGREES}(?:\s*,\s*|\s+|(?=[+-]))${DEGREES}$`, "i");
const sixtieths = (gap) => String.raw`(\d+)${gap}(?:(\d+)[:m'′ ] ?(${NUMBER})[s"″]?|(${NUMBER})[m'′]?)`;
const SEXAGESIMAL = new RegExp(
  String.raw`^${sixtieths("[:h ] ?")}(?: ?, ?| |(?=[+-]))([+-]?)${sixtieths("[:d° ] ?")}$`,
  "i",
);

function fromSixtieths(whole, minutes, seconds, minutesAlone) {
  const parts = [minutes ?? minutesAlone, seconds ?? 0].map(Number);
  if (parts.some((part) => part >= 60)) throw new Error("minutes and seconds must be below 60");
  return Number(whole) + parts[0] / 60 + parts[1] / 3600;
}

// [ra, dec] in degrees. A sexagesimal RA is in hours.
export function parsePosition(given) {
  const text = given.trim().replace(/[−–]/g, "-").replace(/\s+/g, " ");
  let [ra, dec] = DECIMAL.exec(text)?.slice(1).map(Number) ?? [];
  const parts = SEXAGESIMAL.exec(text);
  // Five bare numbers can be parted in two ways.
  if (ra === undefined && parts && !/^[\d.]+( [\d.]+){4}$/.test(text)) {
    ra = 15 * fromSixtieths(...parts.slice(1, 5));
    dec = (parts[5] === "-" ? -1 : 1) * fromSixtieths(...parts.slice(6));
  }
  if (ra === undefined) {
    throw new Error("a position is an RA and a Dec, such as 10.68 41.27 or 00:42:44 +41:16:09");
  }
  if (ra < 0 || ra > 360) throw new Error("an RA must be from 0 to 360 degrees, or 0 to 24 hours");
  if (Math.abs(dec) > 90) throw new Error("a Dec must be from −90 to +90 degrees");
  return [ra, dec];
}
