// The map. The server sends its paths; this draws them, and turns gestures into views.

const DEG = Math.PI / 180;
const MIN_WIDTH_DEG = 1e-5;
const MAX_WIDTH_DEG = 120;
const MARGINS_PX = { left: 84, right: 18, top: 56, bottom: 34 };
const LABEL_PX = 12;

function shape(name, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

export class SkyMap {
  // onView takes {center, width_deg}; onPoint and onHover take [ra, dec], or null off the map.
  constructor(svg, { onView, onPoint, onHover }) {
    Object.assign(this, { svg, onView, drawn: null, content: null });
    let start = null;
    svg.addEventListener("pointerdown", (event) => {
      start = this.drawn && event.button === 0 ? this.pointOf(event) : null;
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("pointermove", (event) => {
      if (!this.drawn) return;
      const [x, y] = this.pointOf(event);
      onHover(this.positionAt(x, y));
      if (start) this.preview(1, x - start[0], this.drawn.width_deg ? y - start[1] : 0);
    });
    svg.addEventListener("pointerup", (event) => {
      if (!start) return;
      const [x, y] = this.pointOf(event);
      const [dx, dy] = [x - start[0], y - start[1]];
      start = null;
      if (Math.hypot(dx, dy) < 4 * this.unitsPerPixel) onPoint(this.positionAt(x, y));
      else this.pan(dx, dy);
    });
    svg.addEventListener("pointerleave", () => onHover(null));
    svg.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
  }

  // The height over the width of the room for a zoomed map.
  get aspect() {
    const [width, height] = this.room();
    return Math.min(Math.max(height / width, 0.3), 1);
  }

  room() {
    const { left, right, top, bottom } = MARGINS_PX;
    const box = this.svg.getBoundingClientRect();
    return [Math.max(box.width - left - right, 50), Math.max(box.height - top - bottom, 50)];
  }

  pointOf(event) {
    const point = new DOMPoint(event.clientX, event.clientY);
    const { x, y } = point.matrixTransform(this.svg.getScreenCTM().inverse());
    return [x, y];
  }

  // The inverse of the stereographic view, or of the Mollweide one.
  positionAt(mapX, mapY) {
    const { unit, axes, width_deg } = this.drawn;
    const [x, y] = [-mapX * unit, -mapY * unit];
    let own;
    if (width_deg) {
      own = [1 - (x * x + y * y) * (DEG / 2) ** 2, x * DEG, y * DEG];
    } else {
      if ((x / 2) ** 2 + y * y >= 1) return null;
      const across = Math.sqrt(1 - y * y);
      const lat = Math.asin((2 / Math.PI) * (Math.asin(y) + y * across));
      const lon = ((Math.PI / 2) * x) / across;
      own = [Math.cos(lat) * Math.cos(lon), Math.cos(lat) * Math.sin(lon), Math.sin(lat)];
    }
    const [u, v, w] = [0, 1, 2].map((i) => own.reduce((sum, part, j) => sum + part * axes[j][i], 0));
    return [(Math.atan2(v, u) / DEG + 360) % 360, Math.atan2(w, Math.hypot(u, v)) / DEG];
  }

  // Moves what is drawn, until the server sends the new view.
  preview(scale, dx, dy) {
    this.content.setAttribute("transform", `translate(${dx} ${dy}) scale(${scale})`);
  }

  pan(dx, dy) {
    const { width_deg, half_size } = this.drawn;
    const reach = 0.999 * half_size[0];
    const center = width_deg
      ? this.positionAt(-dx, -dy)
      : this.positionAt(Math.min(Math.max(-dx, -reach), reach), 0);
    this.onView({ center, width_deg });
  }

  // Magnifies by a factor, keeping the point (x, y) in place.
  zoom(factor, x = 0, y = 0) {
    if (!this.drawn) return;
    const { width_deg } = this.drawn;
    if (!width_deg) {
      const center = (factor > 1 && this.positionAt(x, y)) || this.positionAt(0, 0);
      this.onView({ center, width_deg: factor > 1 ? Math.min(MAX_WIDTH_DEG, 240 / factor) : null });
      return;
    }
    const width = Math.max(width_deg / factor, MIN_WIDTH_DEG);
    const kept = 1 - width / width_deg;
    const center = this.positionAt(x * kept, y * kept);
    this.onView({ center, width_deg: width > MAX_WIDTH_DEG ? null : width });
  }

  wheel(event) {
    event.preventDefault();
    if (!this.drawn) return;
    const [x, y] = this.pointOf(event);
    const pixels = event.deltaMode === 0 ? event.deltaY : 30 * event.deltaY;
    const factor = (this.wheelFactor = (this.wheelFactor ?? 1) * Math.exp(-pixels / 300));
    this.preview(factor, x * (1 - factor), y * (1 - factor));
    clearTimeout(this.wheelTimer);
    this.wheelTimer = setTimeout(() => {
      this.wheelFactor = 1;
      this.zoom(factor, x, y);
    }, 120);
  }

  // `styles` has a {color, isCurrent} for each of the regions drawn.
  draw(drawn, styles) {
    this.drawn = drawn;
    const [halfWidth, halfHeight] = drawn.half_size;
    const [roomWidth, roomHeight] = this.room();
    const pixel = Math.max((2 * halfWidth) / roomWidth, (2 * halfHeight) / roomHeight);
    this.unitsPerPixel = pixel;
    const { left, right, top, bottom } = MARGINS_PX;
    const corner = [-halfWidth - left * pixel, -halfHeight - top * pixel];
    const size = [2 * halfWidth + (left + right) * pixel, 2 * halfHeight + (top + bottom) * pixel];
    this.svg.setAttribute("viewBox", [...corner, ...size].join(" "));

    const regions = drawn.regions.map(({ fill, outline, speck }, index) => {
      const group = shape("g", { class: styles[index].isCurrent ? "region current" : "region" });
      group.style.setProperty("--color", styles[index].color);
      for (const [kind, d] of [["fill", fill], ["outline", outline]]) {
        const dot = speck && { cx: speck[0], cy: speck[1], r: 3 * pixel };
        group.append(shape(dot ? "circle" : "path", { class: kind, ...(dot || { d }) }));
      }
      return group;
    });
    this.content = shape("g", {}, shape("path", { class: "grid", d: drawn.grid }), ...regions);
    if (drawn.marker) {
      const [far, near] = [9 * pixel, 3 * pixel];
      const [x, y] = drawn.marker;
      const d = `M${x - far} ${y}H${x - near}M${x + far} ${y}H${x + near}`
        + `M${x} ${y - far}V${y - near}M${x} ${y + far}V${y + near}`;
      this.content.append(shape("path", { class: "marker", d }));
    }

    const labels = drawn.labels.map(({ at: [x, y], text, side }) => {
      const lean = drawn.width_deg ? 0 : (8 * y) / halfHeight;
      const [dx, dy] = { left: [-8, lean], bottom: [0, 15], inside: [0, drawn.width_deg ? 0 : 13] }[side];
      return shape("text", { class: side, x: x + dx * pixel, y: y + dy * pixel }, text);
    });
    this.svg.replaceChildren(
      shape("clipPath", { id: "inside" }, shape("path", { d: drawn.border })),
      shape("path", { class: "border", d: drawn.border }),
      shape("g", { "clip-path": "url(#inside)" }, this.content),
      shape("g", { "font-size": LABEL_PX * pixel }, ...labels),
    );
  }
}
