// One-minute candles and their volume, with the bands or the collar.

import { h } from "../dom.js";
import { clockOf, msOfDay, number } from "../format.js";
import { change } from "../state.js";
import { decimalsOf, limitsOf, pricesOf } from "../ticks.js";
import { limitsName, t } from "../words.js";
import { switcher } from "../parts.js";
import { axisWidth, chart, columns, levels, marker, padded, roundSteps, scale } from "./frame.js";

const MINUTE = 60_000;
const look = { minutes: 60, withLimits: true, pointer: null };

export function candleTools(depth) {
  const spans = [
    [60, "1 h"],
    [180, "3 h"],
    [1440, t("Day", "Día")],
  ];
  const toggle = () => change(look, { withLimits: !look.withLimits });
  const name = limitsName(depth?.static_price != null);
  return [
    h("div.switcher", h("button", { "aria-pressed": look.withLimits, onclick: toggle }, name)),
    switcher(t("Span", "Período"), spans, look.minutes, (minutes) => change(look, { minutes })),
  ];
}

/** Draws `rows` of `[start, open, high, low, close, volume]`. `now` is the right edge, in milliseconds of the day. */
export function candleChart(rows, instrument, depth, now) {
  const all = rows
    .filter(([, open]) => open !== null)
    .map(candleOf)
    .sort((one, other) => one.minute - other.minute);
  // A book that has gone quiet still shows its last trades, and the chart always spans at least half an hour.
  const last = Math.min(Math.floor(now / MINUTE), (all.at(-1)?.minute ?? Infinity) + Math.min(look.minutes / 6, 10));
  const first = Math.min(Math.max(last - look.minutes + 1, all[0]?.minute ?? last), last - 29);
  const shown = all.filter(({ minute }) => minute >= first && minute <= last);
  const pointing = {
    onpointermove: (event) =>
      change(look, { pointer: event.clientX - event.currentTarget.getBoundingClientRect().left }),
    onpointerleave: () => change(look, { pointer: null }),
  };
  const draw = (width, height) => shapes(shown, [first - 1, last + 1], instrument, depth, width, height);
  return chart("candles", t("One-minute candles", "Velas de un minuto"), draw, pointing);
}

function candleOf([start, ...figures]) {
  const [open, high, low, close, volume] = figures.map(Number);
  return { minute: msOfDay(start) / MINUTE, open, high, low, close, volume };
}

function shapes(candles, span, instrument, depth, width, height) {
  const price = pricesOf(instrument);
  const { low, high, isCollar } = look.withLimits ? limitsOf(instrument, depth) : {};
  const latest = depth.statistics?.last ?? depth.previous_close;
  const extremes = candles.flatMap((candle) => [candle.high, candle.low]);
  const range = padded([latest, low, high, ...extremes].filter(Boolean).map(Number));
  const right = width - axisWidth(number(range[1], decimalsOf(instrument), 0)) - 8;
  const bottom = height - 22;
  const floor = bottom - Math.min(bottom * 0.16, 60);
  const [x, y] = [scale(span, [0, right]), scale(range, [floor, 26])];
  const tall = scale([0, Math.max(...candles.map((candle) => candle.volume))], [bottom, floor + 6]);
  const half = Math.max(0.5, Math.min((right / (span[1] - span[0])) * 0.34, 7));

  const bar = (minute, from, to) =>
    `M${x(minute) - half} ${from}h${half * 2}V${to === from ? from + 1 : to}h${-half * 2}z`;
  // All the candles of one colour share three paths, so a whole day is only a few elements.
  const group = (tone, some) =>
    h(
      `g.${tone}`,
      h("path.volume", { d: some.map(({ minute, volume }) => bar(minute, bottom, tall(volume))).join("") }),
      h("path.wick", { d: some.map((candle) => `M${x(candle.minute)} ${y(candle.high)}V${y(candle.low)}`).join("") }),
      h("path.body", { d: some.map(({ minute, open, close }) => bar(minute, y(open), y(close))).join("") }),
    );
  const rising = candles.filter(({ open, close }) => close >= open);
  const falling = candles.filter(({ open, close }) => close < open);
  const every = [5, 10, 15, 30, 60, 120, 240].find((step) => x(span[0] + step) > 60) ?? 240;
  const minutes = Array.from({ length: 1440 / every }, (_, n) => n * every);
  const names = isCollar
    ? [t("Collar, upper", "Horquilla superior"), t("Collar, lower", "Horquilla inferior")]
    : [t("Upper band", "Banda superior"), t("Lower band", "Banda inferior")];
  const marked = [latest, low, high].filter(Boolean).map(y);
  const label = (value) => number(value, decimalsOf(instrument));
  return [
    levels(roundSteps(range, floor / 44), y, right, label, marked),
    columns(minutes, x, right, bottom, (minute) => clockOf(minute * MINUTE).slice(0, 5)),
    group("up", rising),
    group("down", falling),
    high && marker("warn", y(high), right, price(high), names[0]),
    low && marker("warn", y(low), right, price(low), names[1]),
    marker(depth.statistics ? "info" : "muted", y(latest), right, price(latest)),
    candles.length
      ? legend(candles, x, bottom, price, width)
      : h("text.centred.note", { x: right / 2, y: floor / 2 - 12 }, t("No candles yet", "Aún no hay velas")),
  ];
}

function legend(candles, x, bottom, price, width) {
  const distance = (candle) => Math.abs(x(candle.minute) - look.pointer);
  const pointed =
    look.pointer !== null && candles.reduce((best, each) => (distance(each) < distance(best) ? each : best));
  const { minute, open, high, low, close, volume } = pointed || candles.at(-1);
  const figures = [
    [t("O", "Ap"), price(open)],
    [t("H", "Máx"), price(high)],
    [t("L", "Mín"), price(low)],
    [t("C", "Ci"), price(close)],
  ];
  if (width > 560) figures.push(["Vol", number(volume)]);
  return h(
    "g",
    pointed && h("line.pointer", { x1: x(minute), x2: x(minute), y1: 22, y2: bottom }),
    h(
      "text",
      { x: 8, y: 15 },
      clockOf(minute * MINUTE).slice(0, 5),
      figures
        .slice(width > 440 ? 0 : 1)
        .map(([name, value]) => [h("tspan", { dx: 10 }, name), h("tspan.figure", { dx: 4 }, value)]),
    ),
  );
}
