// Between the sky and a map that the service drew: stereographic, or Mollweide for the whole sky.

const DEG = Math.PI / 180;
export const MIN_WIDTH_DEG = 1e-5;
export const MAX_WIDTH_DEG = 120;
export const WHOLE_SKY = { center: null, width_deg: null };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

function toVector([ra, dec]) {
  const across = Math.cos(dec * DEG);
  return [across * Math.cos(ra * DEG), across * Math.sin(ra * DEG), Math.sin(dec * DEG)];
}

function toPosition([x, y, z]) {
  return [(Math.atan2(y, x) / DEG + 360) % 360, Math.atan2(z, Math.hypot(x, y)) / DEG];
}

// [x, y] in the map's units, or null if that is far outside it.
export function project({ unit, axes, width_deg, half_size }, position) {
  const vector = toVector(position);
  const [x, y, z] = axes.map((axis) => dot(axis, vector));
  if (width_deg) {
    const scale = 2 / DEG / (1 + x) / unit;
    const place = [-y * scale, -z * scale];
    return x > -0.9 && Math.hypot(...place) < 4 * half_size[0] ? place : null;
  }
  // Solves gap - sin gap = area, where gap is twice the auxiliary angle from the pole.
  const area = (Math.PI * (x * x + y * y)) / (1 + Math.abs(z));
  let gap = Math.cbrt(6 * area);
  for (let step = 0; step < 4 && gap > 1e-3; step++) {
    gap -= (gap - Math.sin(gap) - area) / (1 - Math.cos(gap));
  }
  const across = (2 / Math.PI) * Math.atan2(y, x) * Math.sin(gap / 2);
  return [-across / unit, (-Math.sign(z) * Math.cos(gap / 2)) / unit];
}

// [ra, dec], or null off the whole sky.
export function unproject({ unit, axes, width_deg }, mapX, mapY) {
  const [x, y] = [-mapX * unit, -mapY * unit];
  let own;
  if (width_deg) {
    own = [1 - (x * x + y * y) * (DEG / 2) ** 2, x * DEG, y * DEG];
  } else {
    if ((x / 2) ** 2 + y * y >= 1) return null;
    const across = Math.sqrt(1 - y * y);
    const lat = Math.asin((2 / Math.PI) * (Math.asin(y) + y * across));
    own = toVector([(90 * x) / across, lat / DEG]);
  }
  return toPosition([0, 1, 2].map((i) => dot(own, axes.map((axis) => axis[i]))));
}

// The view that shows a circle with a margin.
export function framing({ ra, dec, radius_deg }, aspect) {
  const width_deg = (4 * Math.atan((1.15 * Math.tan((radius_deg * DEG) / 2)) / aspect)) / DEG;
  if (radius_deg >= 90 || width_deg > MAX_WIDTH_DEG) return WHOLE_SKY;
  return { center: [ra, dec], width_deg: Math.max(width_deg, MIN_WIDTH_DEG) };
}

// A circle round the positions, of at least an arcminute.
export function circleRound(positions) {
  const vectors = positions.map(toVector);
  const [ra, dec] = toPosition([0, 1, 2].map((i) => vectors.reduce((sum, each) => sum + each[i], 0)));
  const center = toVector([ra, dec]);
  const least = vectors.reduce((low, each) => Math.min(low, dot(each, center)), 1);
  return { ra, dec, radius_deg: Math.max(Math.acos(Math.max(least, -1)) / DEG, 1 / 60) };
}
