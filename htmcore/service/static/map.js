// The map. The service sends its paths; this draws them, and turns gestures into views.

import { shape } from "./dom.js";
import { MAX_WIDTH_DEG, MIN_WIDTH_DEG, project, unproject } from "./projection.js";

const MARGINS_PX = { left: 76, right: 14, top: 6, bottom: 26 };
const WHOLE_SKY_LEFT_PX = 38;
const LABEL_PX = 11;
const REACH_PX = 8; // how near a click must be to a source
const UNMOVED = { scale: 1, dx: 0, dy: 0 };

export class SkyMap {
  // onView takes {center, width_deg}. onPoint takes [ra, dec], and the index of the source there
  // or -1. onHover takes [ra, dec], or null off the map.
  constructor(svg, handlers) {
    // `moved` is how far gestures have taken what is drawn, until the service sends the new view.
    Object.assign(this, handlers, { svg, drawn: null, moved: UNMOVED, places: [] });
    this.pointers = new Map();
    svg.addEventListener("pointerdown", (event) => {
      if (!this.drawn || event.button !== 0) return;
      this.pressedAt = this.pointers.size ? null : [event.clientX, event.clientY];
      this.pointers.set(event.pointerId, event);
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("pointermove", (event) => this.drawn && this.drag(event));
    svg.addEventListener("pointerup", (event) => this.release(event));
    svg.addEventListener("pointercancel", (event) => this.pointers.delete(event.pointerId));
    svg.addEventListener("pointerleave", () => this.onHover(null));
    svg.addEventListener("wheel", (event) => this.drawn && this.wheel(event), { passive: false });
  }

  // The height over the width of the room for a zoomed map.
  get aspect() {
    const [width, height] = this.room(MARGINS_PX);
    return Math.min(Math.max(height / width, 0.1), 1);
  }

  get center() {
    return this.drawn && unproject(this.drawn, 0, 0);
  }

  room({ left, right, top, bottom }) {
    const box = this.svg.getBoundingClientRect();
    return [Math.max(box.width - left - right, 50), Math.max(box.height - top - bottom, 50)];
  }

  pointOf({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.svg.getScreenCTM().inverse());
    return [x, y];
  }

  // Where a point of the screen is on what was drawn.
  unmoved([x, y]) {
    const { scale, dx, dy } = this.moved;
    return [(x - dx) / scale, (y - dy) / scale];
  }

  drag(event) {
    this.onHover(unproject(this.drawn, ...this.unmoved(this.pointOf(event))));
    const last = this.pointers.get(event.pointerId);
    if (!last) return;
    const [x, y] = this.pressedAt ?? [Infinity, 0];
    if (Math.hypot(event.clientX - x, event.clientY - y) < 4) return;
    this.pressedAt = null;
    this.pointers.set(event.pointerId, event);
    const [from, to] = [this.pointOf(last), this.pointOf(event)];
    const other = [...this.pointers.values()].find((each) => each !== event);
    if (other) {
      const pivot = this.pointOf(other);
      const span = (point) => Math.hypot(point[0] - pivot[0], point[1] - pivot[1]) || 1;
      this.magnify(span(to) / span(from), pivot);
    } else {
      this.move(1, to[0] - from[0], this.drawn.width_deg ? to[1] - from[1] : 0);
    }
  }

  release(event) {
    if (!this.pointers.delete(event.pointerId) || this.pointers.size) return;
    if (!this.pressedAt) return this.settle();
    const [x, y] = this.unmoved(this.pointOf(event));
    const position = unproject(this.drawn, x, y);
    const gaps = this.places.map((place) => (place ? Math.hypot(place[0] - x, place[1] - y) : Infinity));
    const least = Math.min(REACH_PX * this.pixel, ...gaps);
    if (position) this.onPoint(position, gaps.indexOf(least));
  }

  wheel(event) {
    event.preventDefault();
    const pixels = event.deltaMode === 0 ? event.deltaY : 30 * event.deltaY;
    this.magnify(Math.exp(-pixels / 300), this.pointOf(event));
    clearTimeout(this.wheelTimer);
    this.wheelTimer = setTimeout(() => this.settle(), 120);
  }

  zoom(factor) {
    if (!this.drawn) return;
    this.magnify(factor, [0, 0]);
    this.settle();
  }

  magnify(factor, [x, y]) {
    this.move(factor, x * (1 - factor), y * (1 - factor));
  }

  move(factor, x, y) {
    const { scale, dx, dy } = this.moved;
    this.moved = { scale: scale * factor, dx: dx * factor + x, dy: dy * factor + y };
    this.content.setAttribute("transform", `translate(${this.moved.dx} ${this.moved.dy}) scale(${this.moved.scale})`);
  }

  // Asks for the view that the gestures have made.
  settle() {
    const { drawn, moved: { scale } } = this;
    const [x, y] = this.unmoved([0, 0]);
    const reach = 0.999 * drawn.half_size[0];
    const center = unproject(drawn, x, y) ?? unproject(drawn, Math.min(Math.max(x, -reach), reach), 0);
    let width = drawn.width_deg / scale;
    if (!drawn.width_deg) width = scale > 1 ? Math.min(MAX_WIDTH_DEG, 240 / scale) : Infinity;
    this.onView({ center, width_deg: width > MAX_WIDTH_DEG ? null : Math.max(width, MIN_WIDTH_DEG) });
  }

  // `styles` has a {color, isCurrent} for each of the regions drawn.
  draw(drawn, styles) {
    Object.assign(this, { drawn, moved: UNMOVED });
    const margins = drawn.width_deg ? MARGINS_PX : { ...MARGINS_PX, left: WHOLE_SKY_LEFT_PX };
    const [halfWidth, halfHeight] = drawn.half_size;
    const [roomWidth, roomHeight] = this.room(margins);
    const pixel = (this.pixel = Math.max((2 * halfWidth) / roomWidth, (2 * halfHeight) / roomHeight));
    const { left, right, top, bottom } = margins;
    const corner = [-halfWidth - left * pixel, -halfHeight - top * pixel];
    const size = [2 * halfWidth + (left + right) * pixel, 2 * halfHeight + (top + bottom) * pixel];
    this.svg.setAttribute("viewBox", [...corner, ...size].join(" "));

    const regions = drawn.regions.flatMap((region, index) => {
      if (!region) return [];
      const { fill, outline, speck } = region;
      const group = shape("g", { class: styles[index].isCurrent ? "region current" : "region" });
      group.style.setProperty("--color", styles[index].color);
      for (const [kind, d] of [["fill", fill], ["outline", outline]]) {
        const dot = speck && { cx: speck[0], cy: speck[1], r: 3 * pixel };
        group.append(shape(dot ? "circle" : "path", { class: kind, ...(dot || { d }) }));
      }
      return [group];
    });
    this.marks = shape("g");
    this.content = shape("g", {}, shape("path", { class: "grid", d: drawn.grid }), ...regions, this.marks);

    const labels = drawn.labels.map(({ at: [x, y], text, side }) => {
      const lean = drawn.width_deg ? 0 : (8 * y) / halfHeight;
      const [dx, dy] = { left: [-8, lean], bottom: [0, 14], inside: [0, drawn.width_deg ? 0 : 12] }[side];
      return shape("text", { class: side, x: x + dx * pixel, y: y + dy * pixel }, text);
    });
    this.svg.replaceChildren(
      shape("clipPath", { id: "inside" }, shape("path", { d: drawn.border })),
      shape("path", { class: "border", d: drawn.border }),
      shape("g", { "clip-path": "url(#inside)" }, this.content),
      shape("g", { "font-size": LABEL_PX * pixel }, ...labels),
    );
    hideCrowded(labels);
  }

  // `sources` has a position or null for each row, and `chosen` is an index into it, or null.
  mark(sources, chosen, marker) {
    if (!this.drawn) return;
    this.places = sources.map((position) => position && project(this.drawn, position));
    const shown = this.places.filter(Boolean);
    const d = shown.map(([x, y]) => `M${x.toFixed(1)} ${y.toFixed(1)}h0`).join("");
    this.marks.replaceChildren(shape("path", { class: shown.length > 500 ? "sources many" : "sources", d }));
    if (this.places[chosen]) {
      const [cx, cy] = this.places[chosen];
      this.marks.append(shape("circle", { class: "chosen", cx, cy, r: 7 * this.pixel }));
    }
    const place = marker && project(this.drawn, marker);
    if (place) {
      const [[x, y], far, near] = [place, 9 * this.pixel, 3 * this.pixel];
      const cross = `M${x - far} ${y}H${x - near}M${x + far} ${y}H${x + near}`
        + `M${x} ${y - far}V${y - near}M${x} ${y + far}V${y + near}`;
      this.marks.append(shape("path", { class: "marker", d: cross }));
    }
  }
}

// The service does not know how small the screen is.
function hideCrowded(labels) {
  const taken = [];
  const meet = (a, b) => a.left < b.right + 4 && b.left < a.right + 4 && a.top < b.bottom && b.top < a.bottom;
  for (const [label, box] of labels.map((each) => [each, each.getBoundingClientRect()])) {
    if (taken.some((other) => meet(box, other))) label.remove();
    else taken.push(box);
  }
}
