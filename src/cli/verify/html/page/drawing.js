// The picture. All that looks alike is one SVG path, so its cost does not grow with the DOM.

/** From the bottom up, each with its text in the legend. style.css gives the looks. */
const LAYERS = {
  links: null,
  "subset-links": "Link of the subset",
  "virtual-links": "Virtual link",
  backups: "To the backup S-BFIR",
  "backup-arrows": null,
  "single-links": null,
  "broken-links": null,
  "hover-links": null,
  "failed-links": null,
  repairs: "Repair path",
  arrows: null,
  "hover-nodes": null,
  matches: "Search match",
  ingresses: "S-BFIR",
  hubs: "LAN",
  routers: null,
  strangers: "No BFR",
  members: "Router of the subset",
  single: "Single point of failure",
  broken: "Failure breaks the promise",
  chosen: null,
  repairers: "Uses a backup",
  waypoints: "Waypoint",
  "cut-off": "Cut off",
  hit: "Hit",
  failed: "Failed",
  crosses: null,
};
const MOST_LABELS = 120;

const placeOf = (router) => data.routers[router].at;
const pixel = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;

/** For each link, how far it bows out from the others between the same routers. */
const bows = (() => {
  const [result, parallel] = [data.links.map(() => 0), new Map()];
  data.links.forEach(({ routers, lan }, link) => {
    const key = String([...routers].sort());
    if (!lan) parallel.set(key, [...(parallel.get(key) ?? []), link]);
  });
  for (const links of parallel.values()) {
    links.forEach((link, nth) => (result[link] = (nth - (links.length - 1) / 2) * 0.3));
  }
  return result;
})();

/** A stroke is a quadratic curve: its start, control point and end. */
function stroke(from, to, bow = 0) {
  const [x, y] = between(from, to, 0.5);
  return [from, [x - (to[1] - from[1]) * bow, y + (to[0] - from[0]) * bow], to];
}

const along = ([from, control, to], share) => between(between(from, control, share), between(control, to, share), share);

/** The strokes from one router to another over a link. */
function hopStrokes([from, to, link]) {
  const hub = data.links[link].lan?.[1];
  if (hub) return [stroke(placeOf(from), hub), stroke(hub, placeOf(to))];
  return [stroke(placeOf(from), placeOf(to), from < to ? bows[link] : -bows[link])];
}

/** The strokes of a link or LAN, or with `router` of one port. */
function linkStrokes({ link, router }) {
  const { routers, lan } = data.links[link];
  if (!lan) return hopStrokes([...routers, link]);
  return (router === undefined ? routers : [router]).map((port) => stroke(placeOf(port), lan[1]));
}

/** The place that stands for a router, link, LAN or port. */
function spot(target) {
  if (isRouter(target)) return placeOf(target.router);
  const hub = target.router === undefined && data.links[target.link].lan?.[1];
  return hub || along(linkStrokes(target)[0], 0.5);
}

/** Layers take marks: functions from a projection to path data. */
const curves = (strokes) => strokes.map((points) => (project) => {
  const [from, control, to] = points.map((point) => pixel(project(point)));
  return `M${from}Q${control} ${to}`;
});
const dots = (places) => places.map((place) => (project) => `M${pixel(project(place))}h0`);
const routerDots = (routers) => dots(routers.map(placeOf));
const cross = (place) => (project) => `M${pixel(project(place))}m-3.5 -3.5l7 7m0 -7l-7 7`;
const arrowheads = (strokes) => strokes.map((points) => (project) => {
  const curve = points.map(project);
  if (distance(curve[0], curve[2]) < 30) return "";
  const [back, tip] = [along(curve, 0.71), along(curve, 0.72)];
  const [dx, dy] = tip.map((value, axis) => ((value - back[axis]) / distance(back, tip)) * 5);
  return `M${pixel(tip)}m${pixel([dx, dy])}l${pixel([-2 * dx - dy, -2 * dy + dx])}l${pixel([2 * dy, -2 * dx])}z`;
});

function distanceToCurve(point, curve) {
  const corners = [0, 0.25, 0.5, 0.75, 1].map((share) => along(curve, share));
  return Math.min(...corners.slice(1).map((to, nth) => {
    const from = corners[nth];
    const dot = (point[0] - from[0]) * (to[0] - from[0]) + (point[1] - from[1]) * (to[1] - from[1]);
    const share = Math.min(Math.max(dot / (distance(from, to) ** 2 || 1), 0), 1);
    return distance(point, between(from, to, share));
  }));
}

/** The four directions from a node, those farthest from its links first. */
function openSides({ at, neighbors }) {
  const alignment = ([dx, dy]) => neighbors.reduce((most, to) =>
    Math.max(most, ((to[0] - at[0]) * dx + (to[1] - at[1]) * dy) / (distance(at, to) || 1)), 0.5);
  return [[0, -1], [0, 1], [1, 0], [-1, 0]].sort((a, b) => alignment(a) - alignment(b));
}

class Drawing {
  #svg = byId("map");
  #paths = {};
  #marks = {};
  #stale = new Set();
  #frame = 0;
  #labels = shape("g", { class: "labels" });
  /** The routers and LANs, by falling number of links: the order in which they get labels. */
  #nodes;
  #strokes;
  #prominent = [];

  constructor(onChoose) {
    for (const name of Object.keys(LAYERS)) this.#paths[name] = shape("path", { class: name });
    fill(this.#svg, Object.values(this.#paths), this.#labels);

    const routers = data.routers.map(({ name, at }, router) => ({ name, at, router, neighbors: [] }));
    for (const { routers: ends, lan } of data.links) {
      ends.forEach((router, nth) => routers[router].neighbors.push(lan?.[1] ?? placeOf(ends[1 - nth])));
    }
    const hubs = data.links.flatMap(({ routers, lan }, link) =>
      (lan ? [{ name: lan[0], at: lan[1], link, neighbors: routers.map(placeOf) }] : []));
    this.#nodes = [...routers, ...hubs].sort((a, b) => b.neighbors.length - a.neighbors.length);
    this.#nodes.forEach((node) => (node.sides = openSides(node)));
    this.#strokes = data.links.flatMap(({ routers, lan }, link) =>
      (lan ? routers.map((router) => ({ link, router })) : [{ link }]).map((part) => ({ ...part, points: linkStrokes(part)[0] })));

    this.camera = new Camera(this.#svg, this.#nodes.map((node) => node.at), {
      onChange: () => this.#invalidate([...Object.keys(LAYERS), "labels"]),
      onResize: () => {
        this.camera.onChange();
        this.#draw();
      },
      onClick: (point) => onChoose(this.#choiceAt(point)),
      onHover: (point) => this.#hover(point && this.#choiceAt(point)),
    });
    const bfrs = (wanted) => routers.filter(({ router }) => Boolean(data.routers[router].tables) === wanted);
    this.set({
      links: curves(this.#strokes.map(({ points }) => points)),
      hubs: dots(hubs.map(({ at }) => at)),
      routers: dots(bfrs(true).map(({ at }) => at)),
      strangers: dots(bfrs(false).map(({ at }) => at)),
    });
  }

  /** Replaces the marks of some layers. */
  set(layers) {
    Object.assign(this.#marks, layers);
    this.#invalidate(Object.keys(layers));
    const isShown = (name) => this.#marks[name]?.length || this.#marks[`${name}-links`]?.length;
    const key = (name) => element("li", element(`i.${name}`), LAYERS[name]);
    fill(byId("legend"), Object.keys(LAYERS).filter((name) => LAYERS[name] && isShown(name)).reverse().map(key));
  }

  /** Labels these routers first, and fades the rest. */
  emphasize(routers) {
    const nodes = new Map(this.#nodes.map((node) => [node.router, node]));
    this.#prominent = [...new Set(routers)].map((router) => nodes.get(router));
    this.#svg.classList.toggle("focused", routers.length > 0);
    this.#invalidate(["labels"]);
  }

  #invalidate(names) {
    names.forEach((name) => this.#stale.add(name));
    this.#frame ||= requestAnimationFrame(() => this.#draw());
  }

  #draw() {
    const project = (place) => this.camera.project(place);
    const room = (Math.min(...this.camera.size) * this.camera.scale) / this.camera.widest / Math.sqrt(this.#nodes.length);
    const dot = Math.round(Math.min(Math.max(room / 8, 3), this.#nodes.length > 100 ? 9 : 14));
    this.#svg.style.setProperty("--dot", `${dot}px`);
    for (const name of this.#stale) {
      if (name === "labels") this.#label(dot / 2 + 7);
      else this.#paths[name].setAttribute("d", (this.#marks[name] ?? []).map((mark) => mark(project)).join(""));
    }
    this.#stale.clear();
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
  }

  /** Gives labels in order of importance, each on the first side where it covers no other. */
  #label(offset) {
    const [boxes, texts, [width, height]] = [[], [], this.camera.size];
    const prominent = new Set(this.#prominent);
    const visible = [...new Set([...prominent, ...this.#nodes])]
      .map((node) => [node, this.camera.project(node.at)])
      .filter(([, [x, y]]) => x > 0 && y > 0 && x < width && y < height);
    const isCrowded = visible.length > MOST_LABELS;
    const isFree = (box, gap) => box.x > 0 && box.x + box.width < width && !boxes.some((other) =>
      box.x < other.x + other.width + gap && other.x < box.x + box.width + gap && Math.abs(box.y - other.y) < 12 + gap);
    if (!isCrowded) boxes.push(...visible.map(([, [x, y]]) => ({ x: x - 4, y, width: 8 })));
    for (const [node, [x, y]] of visible) {
      if (texts.length === MOST_LABELS) break;
      const letters = [...node.name];
      const name = letters.length > 24 ? `${letters.slice(0, 23).join("")}…` : node.name;
      const length = Math.min(letters.length, 24) * 6.8;
      const sides = node.sides.map(([dx, dy]) => ({ x: x + dx * (offset + length / 2) - length / 2, y: y + dy * (offset + 6), width: length }));
      const gap = isCrowded && !prominent.has(node) ? 36 : 1;
      const box = sides.slice(0, gap > 1 ? 1 : 4).find((side) => isFree(side, gap));
      if (!box) continue;
      boxes.push(box);
      texts.push(fill(shape("text", { x: box.x + length / 2, y: box.y + 4, class: prominent.has(node) ? "prominent" : "" }), name));
    }
    fill(this.#labels, texts);
  }

  #choiceAt(point) {
    const project = (place) => this.camera.project(place);
    const nearest = (items, within, measure) => {
      let best;
      for (const item of items) {
        const away = measure(item);
        if (away < within) [best, within] = [item, away];
      }
      return best;
    };
    const isAround = (curve) => point.every((value, axis) =>
      curve.some((corner) => corner[axis] < value + 8) && curve.some((corner) => corner[axis] > value - 8));
    const found = nearest(this.#nodes, 10, ({ at }) => distance(point, project(at))) ?? nearest(this.#strokes, 8, ({ points }) => {
      const curve = points.map(project);
      return isAround(curve) ? distanceToCurve(point, curve) : Infinity;
    });
    return found && (choiceOf(found) ?? choiceOf({ link: found.link }));
  }

  #hover(choice) {
    this.#svg.classList.toggle("pointing", Boolean(choice));
    byId("stage").title = choice?.name ?? "";
    this.set({
      "hover-nodes": choice && isRouter(choice) ? routerDots([choice.router]) : [],
      "hover-links": choice && !isRouter(choice) ? curves(linkStrokes(choice)) : [],
    });
  }
}

