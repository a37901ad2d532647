// One router's tables and labels.

/** Ascending numbers as runs: `2-5`, `7`. */
function runs(numbers) {
  const found = [];
  for (const value of numbers) {
    if (found.at(-1)?.[1] === value - 1) found.at(-1)[1] = value;
    else found.push([value, value]);
  }
  return found.map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`));
}

const bferName = ([id, router]) => `${id} (${routerName(router)})`;

function bferCell(bfers) {
  if (bfers.length <= 3) return bfers.map(bferName).join(", ");
  const ids = runs(bfers.map(([id]) => id));
  const text = ids.length > 4 ? `${ids.slice(0, 3).join(",")},...` : ids.join(",");
  const cell = element("details", element("summary", `${text} (${bfers.length} BFERs)`));
  cell.addEventListener("toggle", () => cell.append(bfers.map(bferName).join(", ")), { once: true });
  return cell;
}

/** The BIFT's rows that hold `query`. A BIER table gets its column of BFERs here. */
function biftRows(router, { bift: [header, ...rows], row_of }, query) {
  const holds = (text) => text.toLowerCase().includes(query);
  if (!row_of) return [header, ...rows.filter((row) => row.flat().some(holds))];
  const [members, unreachable] = [rows.map(() => []), []];
  data.bfers.forEach((bfer, at) => {
    if (bfer[1] !== router && holds(bferName(bfer))) (members[row_of[at]] ?? unreachable).push(bfer);
  });
  const lead = (cell, lines) => lines.map((line, nth) => [nth ? "" : cell, ...line]);
  const groups = [...rows.map((row, at) => [members[at], row]), [unreachable, [["-", "no route"]]]];
  return [lead("BFR-id", header), ...groups.filter(([bfers]) => bfers.length).map(([bfers, row]) => lead(bferCell(bfers), row))];
}

function tunnelRows({ tunnel_steps }, query) {
  let label = 0;
  const rows = data.tunnels.map(({ to, backup }, at) => {
    label += tunnel_steps[at] ?? 0;
    return [[tunnel_steps[at] === null ? "ends here" : `${label}`, routerName(to), backup === null ? "-" : routerName(backup)]];
  });
  return [[["Label", "To S-BFIR", "Its backup"]], ...rows.filter(([cells]) => cells.some((cell) => cell.toLowerCase().includes(query)))];
}

async function routerTables(router) {
  const tables = await unpack(data.routers[router].tables);
  const [body, filter] = [element("div"), element("input")];
  const render = () => {
    const query = filter.value.trim().toLowerCase();
    fill(body,
      element("div.bift", grid(biftRows(router, tables, query))),
      element("div.pair",
        element("div.own-labels", element("h3", "Labels"), grid(tables.labels)),
        data.tunnels.length > 0 && element("div.tunnels", element("h3", "Tunnel labels"), grid(tunnelRows(tables, query)))));
  };
  const hint = tables.row_of ? "Find a BFER" : "Find a bit, router or label";
  Object.assign(filter, { type: "search", placeholder: hint, ariaLabel: hint, oninput: render });
  render();
  return [element("div.heading", element("h2", `${tables.row_of ? "BIFT" : "BIER-TE BIFT"} of ${routerName(router)}`), filter), body];
}

