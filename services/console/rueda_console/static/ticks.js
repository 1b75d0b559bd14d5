// An instrument's price steps. Prices are handled in millionths, which a double holds exactly.

import { number } from "./format.js";
import { instrumentOf } from "./state.js";

export const toUnits = (price) => Math.round(Number(price) * 1e6);
export const fromUnits = (units) => (units / 1e6).toFixed(6).replace(/\.?0+$/, "");

export function tickAt(instrument, units) {
  return toUnits(instrument.rules.ticks.find((row) => row.up_to == null || units <= toUnits(row.up_to)).tick);
}

export const tickBelow = (instrument, units) => units - (units % tickAt(instrument, units));

export function tickAbove(instrument, units) {
  const below = tickBelow(instrument, units);
  return below === units ? units : below + tickAt(instrument, units);
}

/** Returns the next valid price above or below, and never less than the smallest tick. */
export function stepped(instrument, units, direction) {
  if (direction > 0) return tickAbove(instrument, units + 1);
  return Math.max(tickBelow(instrument, units - 1), tickAt(instrument, 1));
}

const knownDecimals = new WeakMap();

/** Returns the number of decimals that lines up all of an instrument's prices. */
export function decimalsOf(instrument) {
  if (!instrument) return 2;
  if (!knownDecimals.has(instrument)) {
    // Ticks get finer as prices fall, so this takes the tick that would apply after a fall of a tenth.
    const tick = fromUnits(tickAt(instrument, toUnits(instrument.previous_close) * 0.9));
    knownDecimals.set(instrument, Math.max(2, tick.split(".")[1]?.length ?? 0));
  }
  return knownDecimals.get(instrument);
}

export function pricesOf(instrument) {
  const decimals = decimalsOf(instrument);
  return (price) => number(price, decimals);
}

/** Writes the price of an order or a trade, or another `price` in its symbol, with that instrument's decimals. */
export const priceIn = (about, price = about.price) => pricesOf(instrumentOf(about.symbol))(price);

/** Returns the furthest valid prices within a book's bands or collar. */
export function limitsOf(instrument, depth) {
  return {
    low: depth?.low_limit ? fromUnits(tickAbove(instrument, toUnits(depth.low_limit))) : null,
    high: depth?.high_limit ? fromUnits(tickBelow(instrument, toUnits(depth.high_limit))) : null,
    isCollar: depth?.static_price != null,
  };
}
