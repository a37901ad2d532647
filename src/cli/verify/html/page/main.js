// What is chosen, and the controls that change it.

const MOST_LISTED = 300;
const FILTERS = {
  all: () => true,
  broken: (choice) => choice.broken,
  single: (choice) => choice.unreachable,
  routers: isRouter,
  links: (choice) => !isRouter(choice),
};

const drawing = new Drawing((choice) => choose(choice));
const worstFirst = [...choices].sort((a, b) => b.broken - a.broken || b.unreachable - a.unreachable);
const state = { choice: undefined, listed: [], layers: [], turn: 0 };

/** Shows a view and tables once they are unpacked, unless something else was chosen meanwhile. */
async function present(pending, { choice, subset, reveal }) {
  const turn = ++state.turn;
  const hasTables = choice && isRouter(choice) && data.routers[choice.router].tables;
  const [view, tables] = await Promise.all([pending, hasTables && routerTables(choice.router)]);
  if (turn !== state.turn) return;

  drawing.set({ ...Object.fromEntries(state.layers.map((name) => [name, []])), ...view.layers });
  drawing.emphasize(view.routers);
  Object.assign(state, { choice, layers: Object.keys(view.layers) });
  const close = (choice || subset) && button("button.close", "Clear", () => choose());
  fill(byId("details"), close, view.panel).scrollTop = 0;
  fill(byId("tables"), tables).hidden = !tables;
  byId("list").selectedIndex = state.listed.indexOf(choice);
  byId("subset").selectedIndex = data.subsets.indexOf(subset) + 1;
  const address = choice?.name ?? (subset ? `subset:${subset.si}` : "");
  history.replaceState(null, "", `#${encodeURIComponent(address).replaceAll("%3A", ":").replaceAll("%2C", ",")}`);
  if (reveal && view.routers.length) drawing.camera.reveal(view.routers.map(placeOf));
}

/** Fails a router, link, LAN or port; or with no choice, nothing. */
function choose(choice, { reveal } = {}) {
  return present(choice ? failureView(choice) : restingView(), { choice, reveal });
}

function chooseSubset(subset) {
  return subset ? present(subsetView(subset), { subset, reveal: true }) : choose();
}

function followAddress() {
  const address = new URLSearchParams(`at=${location.hash.slice(1)}`).get("at");
  const choice = choices.find(({ name }) => name === address);
  if (choice) choose(choice, { reveal: true });
  else chooseSubset(data.subsets.find(({ si }) => address === `subset:${si}`));
}

function list() {
  const query = byId("search").value.trim().toLowerCase();
  const names = (choice) => {
    // Without its kind, or "de" would find every "node:".
    const bare = choice.name.slice(choice.name.indexOf(":") + 1);
    const id = isRouter(choice) ? data.routers[choice.router].id : bare;
    return [query.includes(":") ? choice.name : bare, bare, id].map((name) => name.toLowerCase());
  };
  const found = worstFirst.filter(FILTERS[byId("filter").value]).filter((choice) => names(choice).some((name) => name.includes(query)));
  // Enter takes the first, which should be the very thing typed, or else a router.
  const rank = (choice) => 2 * names(choice).includes(query) + isRouter(choice);
  if (query) found.sort((a, b) => rank(b) - rank(a));
  state.listed = found.slice(0, MOST_LISTED);
  const option = ({ name, broken, unreachable }) => {
    const [tone, word] = broken ? ["bad", "breaks the promise"] : unreachable ? ["warn", "cuts off"] : ["fine", ""];
    return Object.assign(element(`option.${tone}`, name), { title: word ? `${name}: ${word}` : name });
  };
  fill(byId("list"), state.listed.map(option)).selectedIndex = state.listed.indexOf(state.choice);
  fill(byId("listed"), found.length > MOST_LISTED ? `The first ${MOST_LISTED} of ${number(found.length)}` : `${number(found.length)} listed`);
  drawing.set({ matches: query ? dots(found.filter(isRouter).map(spot)) : [] });
}

byId("search").oninput = byId("filter").onchange = list;
byId("search").onkeydown = (event) => {
  if (!["Enter", "ArrowDown"].includes(event.key) || state.listed.length === 0) return;
  event.preventDefault();
  byId("list").focus();
  choose(state.listed[0], { reveal: true });
};
byId("list").onchange = ({ target }) => choose(state.listed[target.selectedIndex], { reveal: true });
byId("subset").onchange = ({ target }) => chooseSubset(data.subsets[target.selectedIndex - 1]);
byId("zoom-in").onclick = () => drawing.camera.zoom(1.5);
byId("zoom-out").onclick = () => drawing.camera.zoom(1 / 1.5);
byId("fit").onclick = () => drawing.camera.fit();
addEventListener("keydown", ({ key, target }) => key === "Escape" && target.type !== "search" && choose());
addEventListener("hashchange", followAddress);

byId("subset").hidden = data.subsets.length === 0;
byId("subset").append(...data.subsets.map(({ si, routers }) => element("option", `Subset ${si}: ${counted(routers.length, "router")}`)));
showVerdict();
showFindings();
showFigures();
list();
followAddress();
