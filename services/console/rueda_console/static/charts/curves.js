// Cumulative curves: supply and demand in a call, and the bids of a tender with its cut-off.

import { h } from "../dom.js";
import { brief, limitOf } from "../format.js";
import { pricesOf } from "../ticks.js";
import { t } from "../words.js";
import { axisWidth, chart, columns, levels, marker, padded, roundSteps, scale } from "./frame.js";

/**
 * Returns the scales and the grid for some `[price, total]` steps, whose largest quantity is `most`.
 * Quantity runs across and price up, so the price axis is that of the candles beside it.
 */
function axes(steps, { most, format, marked, width, height }) {
  const prices = steps.map(([price]) => price);
  const range = padded(prices.map(Number), 0.15);
  const right = width - axisWidth(format(Math.max(...prices))) - 8;
  const bottom = height - 22;
  const [x, y] = [scale([0, most * 1.08], [0, right]), scale(range, [bottom, 26])];
  const grid = [
    levels(roundSteps(range, bottom / 36), y, right, format, marked ? [y(marked)] : []),
    columns(roundSteps([0, most], right / 64), x, right, bottom, brief),
  ];
  return { x, y, right, bottom, grid };
}

/** Draws `[price, total]` steps as a staircase. Only a curve that is whole goes on from its last step to the `edge`. */
function curve(tone, steps, { x, y }, edge, isWhole) {
  if (!steps.length) return null;
  const [[firstPrice]] = steps;
  const stairs = steps.map(([price, total]) => `V${y(price)}H${x(total)}`).join("");
  const outline = `M0 ${y(firstPrice)}${stairs}${isWhole ? `V${edge}` : ""}`;
  return h(`g.${tone}`, h("path.area", { d: `${outline}H0z` }), h("path.curve", { d: outline }));
}

/** Joins a curve's `last` published step to the one point known beyond it: its total at the indicative price. */
function unseen(tone, last, [price, total], { x, y }) {
  return last?.[1] < total && h(`line.unseen.${tone}`, { x1: x(last[1]), y1: y(last[0]), x2: x(total), y2: y(price) });
}

function accumulated(ladder) {
  let total = 0;
  return ladder.map((level) => [level.price, (total += level.quantity)]);
}

const key = (...entries) =>
  h(
    "text",
    { x: 0, y: 15 },
    entries.map(([tone, name]) => h(`tspan.${tone}`, { dx: 8 }, `■ ${name}`)),
  );

export function callChart(instrument, depth) {
  const [demand, supply] = [accumulated(depth.bids), accumulated(depth.offers)];
  const { price, volume, imbalance, surplus } = depth.indicative;
  const totalOf = (side) => volume + (surplus === side ? imbalance : 0);
  const format = pricesOf(instrument);
  const published = instrument.rules.depth_levels ?? 5;
  const draw = (width, height) => {
    const steps = [...demand, ...supply, ...(price ? [[price, volume + imbalance]] : [])];
    if (!steps.length)
      return h("text.centred.note", { x: width / 2, y: height / 2 }, t("No orders yet", "Aún no hay órdenes"));
    const most = Math.max(...steps.map(([, total]) => total));
    const plot = axes(steps, { most, format, marked: price, width, height });
    return [
      plot.grid,
      curve("up", demand, plot, plot.bottom, demand.length < published),
      curve("down", supply, plot, 24, supply.length < published),
      price && [
        unseen("up", demand.at(-1), [price, totalOf("buy")], plot),
        unseen("down", supply.at(-1), [price, totalOf("sell")], plot),
      ],
      price && marker("warn", plot.y(price), plot.right, format(price)),
      price && h("circle.meeting", { cx: plot.x(volume), cy: plot.y(price), r: 4.5 }),
      key(["up", t("Demand", "Demanda")], ["down", t("Supply", "Oferta")], ["warn", t("Indicative", "Teórico")]),
    ];
  };
  return chart("call", t("Supply and demand", "Oferta y demanda"), draw);
}

export function awardChart(steps, terms, result) {
  const format = (limit) => limitOf(terms, limit);
  const cutoff = result?.marginal;
  const draw = (width, height) => {
    const [, demand] = steps.at(-1);
    const plot = axes(steps, { most: Math.max(demand, terms.quantity), format, marked: cutoff, width, height });
    const offered = plot.x(terms.quantity);
    return [
      plot.grid,
      result?.allotted > 0 &&
        h("rect.awarded", { x: 0, y: 24, width: plot.x(result.allotted), height: plot.bottom - 24 }),
      curve("info", steps, plot, terms.by === "rate" ? 24 : plot.bottom, false),
      h("line.pointer", { x1: offered, x2: offered, y1: 24, y2: plot.bottom }),
      h("text.ending", { x: offered - 6, y: plot.bottom - 8 }, t("Offered", "Ofrecido")),
      cutoff && marker("warn", plot.y(cutoff), plot.right, format(cutoff), t("Cut-off", "Corte")),
      key(
        ["info", t("Cumulative bids", "Ofertas acumuladas")],
        ...(cutoff ? [["up", t("Awarded", "Adjudicado")]] : []),
      ),
    ];
  };
  return chart("award", t("Award curve", "Curva de adjudicación"), draw);
}
