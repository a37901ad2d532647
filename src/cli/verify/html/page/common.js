"use strict";
// The data, and the means to build elements. Text only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

/** The reverse of `Packed` in pack.rs. */
function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (char) => char.charCodeAt(0));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate-raw"));
  return new Response(stream).json();
}

/** Replaces the children of `parent`. Arrays are flattened, and what is false or null is left out. */
function fill(parent, ...children) {
  parent.replaceChildren();
  for (const child of children.flat(Infinity)) {
    if (child !== false && child != null) parent.append(child);
  }
  return parent;
}

/** An element from `tag.class.class`. */
function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes);
  return fill(made, children);
}

function shape(tag, attributes) {
  const made = document.createElementNS(byId("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function button(selector, text, onclick) {
  return Object.assign(element(selector, text), { onclick });
}

const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const routerName = (router) => data.routers[router].name;

/** Renders the first `most` items into `parent`, and more on request. */
function paged(parent, items, most, render, wrap = (more) => more) {
  const showFrom = (start, count) => {
    const end = start + count;
    parent.append(...items.slice(start, end).map(render));
    if (end >= items.length) return;
    const more = wrap(button("button.more", `${number(items.length - end)} more`, () => {
      more.remove();
      showFrom(end, 500);
    }));
    parent.append(more);
  };
  showFrom(0, most);
  return parent;
}

/** A table from a header and rows, each a list of lines of cells, as `Table` in table.rs has them. */
function grid([header, ...rows]) {
  const lines = (tag, row) => row.map((cells) => element("tr", cells.map((cell) => element(tag, cell))));
  const table = element("table", element("thead", lines("th", header)));
  const footer = (more) => element("tfoot", element("tr", element("td", more)));
  return element("div.scroll", paged(table, rows, 40, (row) => element("tbody", lines("td", row)), footer));
}

/** What can be chosen: each failure, and each router that was not failed. */
const choices = [...data.failures];
const choiceKey = ({ router, link }) => `${router}/${link}`;
const choiceAt = new Map(choices.map((choice) => [choiceKey(choice), choice]));
data.routers.forEach(({ name }, router) => {
  if (choiceAt.has(choiceKey({ router }))) return;
  choices.push({ name: `node:${name}`, router, broken: 0, unreachable: 0 });
  choiceAt.set(choiceKey({ router }), choices.at(-1));
});
const choiceOf = (target) => choiceAt.get(choiceKey(target));
const isRouter = (choice) => choice.link === undefined;

function chip(text, choice) {
  return button("button.chip", text, () => {
    choose(choice, { reveal: true });
    byId("stage").scrollIntoView({ block: "nearest" });
  });
}

const routerChip = (router) => chip(routerName(router), choiceOf({ router }));
const routerChips = (routers) => paged(element("div.chips"), routers, 16, routerChip);
const choiceChips = (list) => paged(element("div.chips"), list, 8, (choice) => chip(choice.name, choice));

