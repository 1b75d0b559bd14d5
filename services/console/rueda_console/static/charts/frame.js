// What the charts share: a size that follows their panel, scales and axes.

import { h } from "../dom.js";
import { redraw } from "../state.js";

const sizes = new Map();
const observed = new Map();
const observer = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    if (target.isConnected) sizes.set(target.dataset.chart, contentRect);
  }
  redraw();
});

/** Draws a chart that fills its panel. `draw(width, height)` returns its shapes, once the size is known. */
export function chart(name, label, draw, attributes = {}) {
  const mounted = (element) => {
    if (observed.has(name)) observer.unobserve(observed.get(name));
    observed.set(name, element);
    observer.observe(element);
  };
  const size = sizes.get(name);
  const shapes = size?.width > 120 && size.height > 60 ? draw(size.width, size.height) : null;
  return h(
    "div.chart",
    { key: name, "data-chart": name, mounted },
    h("svg", { role: "img", "aria-label": label, ...attributes }, shapes),
  );
}

/** Returns a function that maps a range of values onto a range of pixels, to the nearest half pixel. */
export function scale([low, high], [from, to]) {
  return (value) => Math.round((from + ((value - low) / (high - low || 1)) * (to - from)) * 2) / 2;
}

/** Returns the range of some values, with room around them. */
export function padded(values, share = 0.08) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = (high - low) * share || Math.abs(high) * 0.005 || 1;
  return [low - room, high + room];
}

/** Returns about `count` round numbers within a range. */
export function roundSteps([low, high], count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toFixed(6)));
}

/** Draws grid lines labelled on the right of the plot, except where a label would hide under one at `avoid`. */
export function levels(values, y, right, format, avoid = []) {
  const level = (value) => [
    h("line.grid", { x1: 0, x2: right, y1: y(value), y2: y(value) }),
    avoid.every((taken) => Math.abs(taken - y(value)) > 16) &&
      h("text", { x: right + 6, y: y(value) + 4 }, format(value)),
  ];
  return h("g", values.map(level));
}

/** Draws grid lines labelled under the plot. */
export function columns(values, x, right, bottom, format) {
  const column = (value) => [
    h("line.grid", { x1: x(value), x2: x(value), y1: 0, y2: bottom }),
    h("text.centred", { x: x(value), y: bottom + 15 }, format(value)),
  ];
  return h("g", values.filter((value) => x(value) > 24 && x(value) < right - 16).map(column));
}

/** Draws a line across the plot, with its value on the axis and its name inside. */
export function marker(tone, y, right, value, name = "") {
  return h(
    `g.marker.${tone}`,
    h("line", { x1: 0, x2: right, y1: y, y2: y }),
    h("rect", { x: right + 1, y: y - 9, width: axisWidth(value), height: 18, rx: 2 }),
    h("text.value", { x: right + 6, y: y + 4 }, value),
    h("text.name", { x: 8, y: y - 5 }, name),
  );
}

export const axisWidth = (label) => label.length * 7 + 10;
