// What holds for the whole network: the verdict, the figures and the findings.

const BREACHES = { lost: "Lost", duplicated: "Duplicated", stray: "Stray", looped: "Looped" };

function showVerdict() {
  const [tone, detail] = {
    kept: ["good", "Every receiver that still has a path gets exactly one copy."],
    broken: ["bad", `${counted(data.findings.length, "finding")}, listed below.`],
    inconclusive: ["warn", `No case failed, but ${data.doubt}.`],
  }[data.verdict];
  document.title = `${data.verdict_title}: ${data.title}`;
  fill(byId("title"), data.title);
  fill(byId("verdict"), element(`span.${tone}`, data.verdict_title), " ", element("small", detail));
  fill(byId("caveats"), data.caveats.map((line) => element("li", line))).hidden = data.caveats.length === 0;
  fill(byId("covered"), data.covered);
  const tile = (key, title, tone) =>
    element(data.figures[key] ? `div.${tone}` : "div", element("dt", title), element("dd", number(data.figures[key])));
  fill(byId("counts"),
    Object.entries(BREACHES).map(([key, title]) => tile(key, title, "bad")),
    tile("unreachable", "No path left", "warn"));
}

function commandLine(command) {
  const code = element("code", command);
  const copy = button("button", "Copy", () => {
    getSelection().selectAllChildren(code);
    // Where the browser refuses, the command is at least selected.
    navigator.clipboard?.writeText(command).then(() => fill(copy, "Copied"), () => {});
  });
  return element("div.command", code, copy);
}

function showFindings() {
  const finding = ({ kind, cases, cause, failures, command }) => element("article",
    element("p", element("b.bad", `${BREACHES[kind]} in ${counted(cases, "case")}:`), " ", cause),
    choiceChips(failures.map((failure) => data.failures[failure])),
    commandLine(command));
  const fault = (text) => element("article", element("p", element("b.warn", "Plan:"), " ", text));
  byId("findings").hidden = data.findings.length + data.plan_faults.length === 0;
  fill(byId("findings"), element("h2", "Findings"),
    paged(element("div"), data.findings, 20, finding),
    paged(element("div"), data.plan_faults, 20, fault));
}

function showFigures() {
  const { coverage, stretch, redundant_copies, extra_header_bytes } = data.figures;
  const total = Object.values(coverage).reduce((sum, count) => sum + count, 0) || 1;
  const share = ([kind, count]) => {
    const bar = element(kind === "none" ? "span.bar.warn" : "span.bar");
    bar.style.width = `${(count / total) * 120}px`;
    return [[kind.replaceAll("_", ", "), number(count), `${((100 * count) / total).toFixed(1)}%`, bar]];
  };
  fill(byId("coverage"), element("h2", "Backups"),
    grid([[["Kind", "Entries", "Share", ""]], ...Object.entries(coverage).map(share)]));

  const spread = (title, range) => [[title, range ? number(range.mean) : "-", range ? number(range.max) : "-"]];
  fill(byId("costs"), element("h2", "What repairs cost"), grid([
    [["", "Mean", "Maximum"]],
    spread("Path stretch", stretch),
    spread("Redundant copies per link", redundant_copies),
    spread("Extra header bytes", extra_header_bytes),
  ]), element("div.extremes", grid([[["Over all cases", ""]], ...data.extremes.map((row) => [row])])));

  byId("comparison").hidden = !data.comparison;
  if (data.comparison) fill(byId("comparison"), element("h2", "Other protection flags"), grid(data.comparison));
}

