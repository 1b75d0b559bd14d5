// Fits the board's columns to its panel. No text is ever cut: a column that has no room is left out.

import { h, patch } from "./dom.js";
import { frame, line } from "./parts.js";

/** Puts texts one above another, so that the whole is as wide as the widest of them. */
export const stacked = (texts) => h("span.stacked", [...new Set(texts)].join("\n"));

/** Adds to each column the `width` in pixels that its heading and its `sample` need, in this browser's own fonts. */
export function measure(columns) {
  const samples = columns.map(({ name, heading, classes, sample }) => [heading, `${name} ${classes}`, sample]);
  const ruler = document.createElement("div");
  ruler.className = "board ruler";
  patch(ruler, [], [frame(samples, [line(samples, null, {})])]);
  document.body.append(ruler);
  const widthOf = (row, place) => Math.ceil(row.cells[place].getBoundingClientRect().width);
  const [headings, cells] = ruler.querySelectorAll("tr");
  const widths = columns.map((_, place) => Math.max(widthOf(headings, place), widthOf(cells, place)));
  ruler.remove();
  return columns.map((column, place) => ({ ...column, width: widths[place] }));
}

/** Leaves out the columns named in `spare`, in that order, until the rest fit in `room` pixels. */
export function fit(columns, spare, room) {
  let kept = columns;
  for (const name of spare) {
    const needed = kept.reduce((sum, column) => sum + column.width, 0);
    if (needed <= room) break;
    kept = kept.filter((column) => column.name !== name);
  }
  return kept;
}
