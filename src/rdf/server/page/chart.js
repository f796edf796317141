// @ts-check
// The chart of pages a query.

/** @typedef {{unix_seconds: number, queries: number, pages: number, floor_pages: number}} Period */

const PLOT = { left: 48, right: 354, top: 10, bottom: 176 };

/** @type {(tag: string, attributes: Record<string, string | number>, text?: string) => Element} */
function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}

/** @type {(periods: Period[]) => Element[]} */
function chart(periods) {
  if (periods.length === 0) return [shape("text", { x: 180, y: 100, "text-anchor": "middle" }, "No queries yet")];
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
