// The views of the network. Each has layers to draw, routers to emphasize and a panel of text.

const brokenChoices = choices.filter((choice) => choice.broken).sort((a, b) => b.broken - a.broken);
const singlePoints = choices.filter((choice) => choice.unreachable).sort((a, b) => b.unreachable - a.unreachable);

function group(title, items, render = routerChips) {
  return items.length > 0 && element("section", element("h3", title, " ", element("span.muted", number(items.length))), render(items));
}

function restingView() {
  const marks = (name, list) => ({
    [name]: dots(list.filter(isRouter).map(spot)),
    [`${name}-links`]: curves(list.filter((choice) => !isRouter(choice)).flatMap(linkStrokes)),
  });
  return {
    layers: { ...marks("single", singlePoints), ...marks("broken", brokenChoices) },
    routers: [],
    panel: [
      element("h2", "What if this fails?"),
      element("p.muted", "Click a link or router, or choose it from the list. Drag to pan and scroll to zoom."),
      group("Failures that break the promise", brokenChoices, choiceChips),
      group("Single points of failure", singlePoints, choiceChips) || element("p", "There is no single point of failure."),
    ],
  };
}

function routerFacts(router) {
  const { name, id, bfr_id, backup_egress, tables } = data.routers[router];
  const facts = [id !== name && id, tables ? (bfr_id ? `BFR-id ${bfr_id}` : "No BFR-id") : "No BFR"];
  const subsets = data.subsets.length > 1 ? data.subsets.filter((subset) => subset.routers.includes(router)) : [];
  return [
    element("p.muted", facts.filter(Boolean).join(" · ")),
    tables && button("button.jump", "Tables and labels ↓", () => byId("tables").scrollIntoView()),
    group("Backup egress", backup_egress === null ? [] : [backup_egress]),
    group("Subsets", subsets, (list) =>
      element("div.chips", list.map((subset) => button("button.chip", `SI ${subset.si}`, () => chooseSubset(subset))))),
  ];
}

function outcome({ broken, unreachable }, { counts, repairers }) {
  const breaches = Object.keys(BREACHES).filter((kind) => counts[kind]);
  const cases = breaches.map((kind) => `${kind} in ${counted(counts[kind], "case")}`);
  const kept = data.verdict === "inconclusive" ? "No case that was tried breaks the promise."
    : repairers.length ? "Repaired: the promise is kept." : "The promise is kept, with no repair.";
  return [
    broken ? element("p.note.bad", `Promise broken: ${cases.join(", ")}.`) : element("p.note.good", kept),
    unreachable > 0 && element("p.note.warn", `No path is left in ${counted(unreachable, "case")}.`),
  ];
}

async function failureView(choice) {
  const heading = element("h2", choice.name);
  const facts = isRouter(choice) && routerFacts(choice.router);
  const own = choice.router === undefined ? data.links[choice.link].routers : [choice.router];
  if (!choice.effects) {
    const note = element("p.note", "This run did not fail this router.");
    return { layers: { chosen: routerDots(own) }, routers: own, panel: [heading, note, facts] };
  }
  const effects = await unpack(choice.effects);
  const { hit, cut_off, repairers, waypoints, repairs } = effects;
  const [victims, paths] = [Object.values(hit).flat(), repairs.flatMap(hopStrokes)];
  const touches = ({ routers }) => routers.includes(choice.router);
  const dead = isRouter(choice)
    ? data.links.flatMap((link, at) => (touches(link) ? [{ link: at, router: choice.router }] : []))
    : [choice];
  const findings = data.findings.filter(({ failures }) => failures.some((at) => data.failures[at] === choice));
  const hop = ([from, to]) => element("span.chip", `${routerName(from)} → ${routerName(to)}`);
  return {
    layers: {
      failed: dots([spot(choice)]),
      crosses: [cross(spot(choice))],
      "failed-links": curves(dead.flatMap(linkStrokes)),
      repairs: curves(paths),
      arrows: arrowheads(paths),
      repairers: routerDots(repairers),
      waypoints: routerDots(waypoints),
      hit: routerDots(victims),
      "cut-off": routerDots(cut_off),
    },
    routers: [...own, ...repairers, ...victims, ...cut_off, ...repairs.map(([, to]) => to)],
    panel: [
      heading,
      outcome(choice, effects),
      facts,
      Object.entries(hit).map(([kind, routers]) => group(`Hit: ${kind}`, routers)),
      group("Cut off", cut_off),
      group("Routers that repair", repairers),
      group("Waypoints of BIER in BIER", waypoints),
      group("Hops of the repairs", repairs, (list) => paged(element("div.chips"), list, 12, hop)),
      group("Findings", findings, (list) => paged(element("div"), list, 3, ({ cause }) => element("p", cause))),
    ],
  };
}

function subsetView({ si, bits, routers, bfers, links, virtual_links, ingresses }) {
  const arc = (bow) => ([from, to]) => stroke(placeOf(from), placeOf(to), bow);
  const backups = ingresses.filter(([, backup]) => backup !== null).map(arc(0.35));
  const pairs = (word) => (list) => paged(element("div"), list, 12, ([a, b]) =>
    element("div.chips", routerChip(a), element("span.muted", b === null ? "has no backup" : word), b !== null && routerChip(b)));
  const linkCount = new Set(links.map(([, , link]) => link)).size;
  return {
    layers: {
      members: routerDots(routers),
      "subset-links": curves(links.flatMap(hopStrokes)),
      "virtual-links": curves(virtual_links.map(arc(-0.2))),
      ingresses: routerDots(ingresses.map(([router]) => router)),
      backups: curves(backups),
      "backup-arrows": arrowheads(backups),
    },
    routers: [...ingresses.map(([router]) => router), ...routers],
    panel: [
      element("h2", `Subset ${si}`),
      element("p.muted", [counted(bits, "bit"), counted(bfers.length, "BFER"), counted(linkCount, "link")].join(" · ")),
      group("S-BFIRs and their backups", ingresses, pairs("→")),
      group("Virtual links", virtual_links, pairs("↔")),
      group("Routers", routers),
    ],
  };
}

