/** Which part of the network is in view, and the pointer and keys that move it. */
class Camera {
  center = [0, 0];
  scale = 1;
  size = [1, 1];
  /** The scale at which all of it fits. */
  widest = 1;
  #pointers = new Map();
  #travel = 0;

  constructor(svg, places, { onChange, onResize, onClick, onHover }) {
    Object.assign(this, { svg, places, onChange, onHover });
    this.#resize();
    this.center = this.#frame(places).center;
    new ResizeObserver(() => {
      this.#resize();
      onResize();
    }).observe(svg);

    svg.onpointerdown = (event) => {
      if (event.button !== 0) return;
      svg.setPointerCapture(event.pointerId);
      if (this.#pointers.size === 0) this.#travel = 0;
      this.#pointers.set(event.pointerId, this.#local(event));
    };
    svg.onpointermove = (event) => this.#move(event);
    svg.onpointerup = (event) => {
      if (this.#pointers.delete(event.pointerId) && this.#travel < 5) onClick(this.#local(event));
    };
    svg.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    svg.onpointerleave = () => onHover(null);
    svg.onkeydown = (event) => this.#key(event);
    svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), this.#local(event));
    }, { passive: false });
  }

  /** Where a place is drawn, in pixels. */
  project(place) {
    return place.map((value, axis) => (value - this.center[axis]) * this.scale + this.size[axis] / 2);
  }

  pan(pixels) {
    this.center = this.center.map((value, axis) => value - pixels[axis] / this.scale);
    this.onChange();
  }

  /** Zooms so that what is at the pixel `fixed` stays there. */
  zoom(factor, fixed = this.size.map((side) => side / 2)) {
    const before = this.scale;
    this.scale = Math.min(Math.max(before * factor, this.widest / 2), this.widest * 2000);
    this.pan(fixed.map((value, axis) => (value - this.size[axis] / 2) * (1 - this.scale / before)));
  }

  fit() {
    Object.assign(this, this.#frame(this.places));
    this.onChange();
  }

  /** Brings places into view, with some of their surroundings. A small network is shown whole. */
  reveal(places) {
    const { center, scale } = this.#frame(places);
    const closest = Math.min(scale * 0.85, this.widest * Math.sqrt(this.places.length) * (places.length > 2 ? 2 : 0.4));
    if (this.places.length <= 60 || closest <= this.widest) return this.fit();
    Object.assign(this, { center, scale: closest });
    this.onChange();
  }

  #frame(places) {
    const extreme = (pick) => [0, 1].map((axis) => places.reduce((best, at) => pick(best, at[axis]), places[0]?.[axis] ?? 0));
    const [low, high] = [extreme(Math.min), extreme(Math.max)];
    const scales = this.size.map((side, axis) => Math.max(side - 110, 50) / Math.max(high[axis] - low[axis], 1));
    return { center: low.map((value, axis) => (value + high[axis]) / 2), scale: Math.min(...scales) };
  }

  #resize() {
    const { width, height } = this.svg.getBoundingClientRect();
    const zoom = this.scale / this.widest;
    this.size = [width, height];
    this.widest = this.#frame(this.places).scale;
    this.scale = this.widest * zoom;
  }

  #local(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  #move(event) {
    const [before, now] = [this.#pointers.get(event.pointerId), this.#local(event)];
    if (!before) return this.onHover(now);
    this.#travel += distance(before, now);
    this.#pointers.set(event.pointerId, now);
    const otherFinger = [...this.#pointers.values()].find((point) => point !== now);
    if (otherFinger) this.zoom(distance(now, otherFinger) / (distance(before, otherFinger) || 1), otherFinger);
    else this.pan([now[0] - before[0], now[1] - before[1]]);
  }

  #key(event) {
    const action = {
      ArrowLeft: () => this.pan([60, 0]),
      ArrowRight: () => this.pan([-60, 0]),
      ArrowUp: () => this.pan([0, 60]),
      ArrowDown: () => this.pan([0, -60]),
      "+": () => this.zoom(1.5),
      "-": () => this.zoom(1 / 1.5),
      0: () => this.fit(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const between = (a, b, share) => a.map((value, axis) => value + (b[axis] - value) * share);

