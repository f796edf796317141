// @ts-check
// Everything from the store is set as text, never as markup.
"use strict";

/** @typedef {{unix_seconds: number, queries: number, pages: number, floor_pages: number}} Period */

const REFRESH_MS = 2000;
const PLOT = { left: 48, right: 510, top: 10, bottom: 176 };

/** @type {(id: string) => any} */
const byId = (id) => document.getElementById(id);
/** @type {(value: number) => string} */
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });
/** @type {AbortController | undefined} */
let running;

/** @type {(path: string, options?: RequestInit) => Promise<any>} */
async function call(path, options) {
  const response = await fetch(path, options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @type {(tag: string, cells: string[]) => HTMLElement} */
function tableRow(tag, cells) {
  const row = document.createElement("tr");
  for (const cell of cells) row.appendChild(document.createElement(tag)).textContent = cell;
  return row;
}

/** @type {(answer: any) => void} */
function showAnswer(answer) {
  for (const id of ["pages", "floor_pages", "cache_misses", "records", "total_rows", "ms"]) {
    byId(id).textContent = number(answer[id]);
  }
  /** @type {string[][]} */
  const rows = answer.rows;
  byId("cut").textContent = rows.length < answer.total_rows ? `The first ${rows.length} rows:` : "";
  byId("results").replaceChildren(tableRow("th", answer.columns), ...rows.map((row) => tableRow("td", row)));
  byId("answer").hidden = false;
}

/** @type {() => Promise<void>} */
async function run() {
  if (running) return;
  running = new AbortController();
  byId("run").disabled = true;
  byId("stop").disabled = false;
  try {
    showAnswer(await call("preview", { method: "POST", body: byId("query").value, signal: running.signal }));
    byId("error").hidden = true;
  } catch (error) {
    byId("error").textContent = running.signal.aborted ? "Stopped." : /** @type {Error} */ (error).message;
    byId("error").hidden = false;
    byId("answer").hidden = true;
  }
  running = undefined;
  byId("run").disabled = false;
  byId("stop").disabled = true;
  await refresh();
}

/** @type {(tag: string, attributes: Record<string, string | number>, text?: string) => Element} */
function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}

/** @type {(periods: Period[]) => Element[]} */
function chart(periods) {
  if (periods.length === 0) return [shape("text", { x: 260, y: 100, "text-anchor": "middle" }, "No queries yet")];
  const [first, last] = [periods[0].unix_seconds, periods[periods.length - 1].unix_seconds];
  const highest = Math.max(2, ...periods.map((period) => period.pages / period.queries));
  const step = 10 ** Math.floor(Math.log10(highest));
  const top = Math.ceil(highest / step) * step;
  /** @type {(seconds: number) => number} */
  const x = (seconds) => PLOT.left + ((seconds - first) / Math.max(1, last - first)) * (PLOT.right - PLOT.left);
  /** @type {(pages: number) => number} */
  const y = (pages) => PLOT.bottom - (pages / top) * (PLOT.bottom - PLOT.top);
  /** @type {(seconds: number) => string} */
  const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString();

  const shapes = [0, top / 2, top].flatMap((pages) => [
    shape("line", { x1: PLOT.left, x2: PLOT.right, y1: y(pages), y2: y(pages) }),
    shape("text", { x: PLOT.left - 8, y: y(pages) + 4, "text-anchor": "end" }, number(pages)),
  ]);
  shapes.push(shape("text", { x: PLOT.left, y: 195 }, clock(first)));
  if (last > first) shapes.push(shape("text", { x: PLOT.right, y: 195, "text-anchor": "end" }, clock(last)));
  for (const [field, style] of /** @type {const} */ ([["floor_pages", "floor"], ["pages", "read"]])) {
    const points = periods.map((period) => [x(period.unix_seconds), y(period[field] / period.queries)]);
    shapes.push(shape("polyline", { class: style, points: points.join(" ") }));
    const dots = points.length <= 40 ? points : [];
    shapes.push(...dots.map(([cx, cy]) => shape("circle", { class: style, cx, cy, r: 3 })));
  }
  return shapes;
}

/** @type {() => Promise<void>} */
async function refresh() {
  try {
    const { quads, writable, store, locality } = await call("stats");
    byId("store").textContent = [
      `${number(quads)} statements`,
      `${number(store.stored_bytes / 1e6)} MB stored`,
      `${number(store.records_moved)} records moved`,
      writable ? "writable" : "read-only",
    ].join(" · ");
    byId("chart").replaceChildren(...chart(locality));
  } catch (error) {
    byId("store").textContent = `No statistics: ${/** @type {Error} */ (error).message}`;
  }
}

/** @type {() => Promise<void>} */
async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}

byId("form").addEventListener("submit", (/** @type {Event} */ event) => {
  event.preventDefault();
  run();
});
byId("query").addEventListener("keydown", (/** @type {KeyboardEvent} */ event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run();
});
byId("stop").addEventListener("click", () => running?.abort());
keepRefreshing();
