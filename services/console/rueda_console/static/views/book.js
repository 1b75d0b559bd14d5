// One book: its figures, depth, trades and charts. Replay shows a past book with the same pieces.

import { candleChart, candleTools } from "../charts/candles.js";
import { callChart } from "../charts/curves.js";
import { h } from "../dom.js";
import { brief, changeOf, msOfDay, NOTHING, number, time, venueClock } from "../format.js";
import { empty, facts, frame, loading, panel, phaseBadge, phaseCountdown, switcher, table } from "../parts.js";
import { bookKey, instrumentOf, sameBook, state } from "../state.js";
import { limitsOf, pricesOf } from "../ticks.js";
import { causeName, limitsName, sideName, t, termName, tradeKind } from "../words.js";
import { choose } from "./board.js";

/** Returns the chosen book as `{instrument, depth, trades, annulled, ...}`. Any of these may be still to come. */
export function liveBook() {
  const instrument = instrumentOf(state.chosen?.symbol);
  const book = sameBook(state.panels.book, state.chosen) ? state.panels.book : null;
  const candles = book ? [...state.candles.values()] : [];
  return { ...book, instrument, candles, now: state.panels.clock ? msOfDay(venueClock()) : 0 };
}

export function liveHeading(book) {
  if (!book.instrument) return heading(book);
  const { symbol, term } = state.chosen;
  const row = state.board.get(bookKey(state.chosen));
  const books = [...state.board.values()]
    .filter((each) => each.symbol === symbol)
    .sort((one, other) => one.term - other.term);
  const terms = books.map((each) => [each.term, termName(each.term, each.symbol)]);
  return heading(
    book,
    switcher(t("Term", "Plazo"), terms, term, (chosen) => choose({ symbol, term: chosen })),
    row && [
      h(
        "div.phase",
        phaseBadge(row.phase),
        ["auction", "halted", "suspended"].includes(row.phase) && h("span.muted.small", causeName(row.cause)),
      ),
      row.until && h("span.countdown", phaseCountdown(row)),
    ],
  );
}

export function heading({ instrument, depth, average, close }, terms, phase) {
  if (!instrument)
    return h("section.panel.heading", state.panels.reference ? empty(t("No security", "Sin especie")) : loading());
  const price = pricesOf(instrument);
  const day = depth?.statistics;
  const changed = changeOf(day?.last, depth?.previous_close);
  const closed = close?.price ?? depth?.close;
  return h(
    "section.panel.heading",
    { "aria-label": instrument.symbol },
    h(
      "div.quote",
      h("h2", instrument.symbol),
      terms,
      h("strong.last", price(day?.last)),
      day && h("span.change", { class: changed.tone }, changed.text),
      h("span.muted.title", [instrument.currency, instrument.name].filter(Boolean).join(" · ")),
      h("div.tools", phase),
    ),
    facts(
      [t("Open", "Apertura"), price(day?.open)],
      [t("High", "Máximo"), price(day?.high)],
      [t("Low", "Mínimo"), price(day?.low)],
      closed ? [t("Close", "Cierre"), price(closed), "info"] : null,
      [t("Prev. close", "Cierre ant."), price(depth?.previous_close)],
      depth?.static_price && [t("Static price", "Precio estático"), price(depth.static_price)],
      average && [t("Average", "Promedio"), number(average, 2, Number(average) < 100 ? 3 : 2)],
      [t("Volume", "Volumen"), brief(day?.volume)],
      [t("Amount", "Monto"), brief(day?.amount)],
      [t("Trades", "Operaciones"), number(day?.trades)],
    ),
  );
}

export function chartPanel({ instrument, depth, candles, now }) {
  const content = depth && instrument ? candleChart(candles, instrument, depth, now) : loading();
  return panel("candles", t("Candles", "Velas"), candleTools(depth), content);
}

/** Draws an auction's indicative price and its curves, or returns null outside a call. */
export function callPanel({ instrument, depth }) {
  if (!depth?.indicative || !instrument) return null;
  const { price, volume, imbalance, surplus } = depth.indicative;
  const levels = instrument.rules.depth_levels ?? 5;
  return panel(
    "call",
    t("Auction", "Subasta"),
    h("span.muted.small", t(`best ${levels} prices`, `${levels} mejores precios`)),
    facts(
      [t("Indicative", "Precio teórico"), pricesOf(instrument)(price), "warn"],
      [t("Volume", "Volumen"), number(volume)],
      [t("Imbalance", "Desbalance"), surplus ? `${number(imbalance)} ${sideName(surplus).toLowerCase()}` : NOTHING],
    ),
    callChart(instrument, depth),
  );
}

/** Draws a book's bids and offers. With `pick(side, level)`, each price is a button. */
export function depthPanel({ instrument, depth }, pick) {
  const title = t("Depth", "Profundidad");
  if (!depth || !instrument) return panel("depth", title, null, loading());
  const price = pricesOf(instrument);
  const most = Math.max(...[...depth.bids, ...depth.offers].map((level) => level.quantity));
  const count = Math.max(depth.bids.length, depth.offers.length, 5);
  const cells = (level, side) => {
    const tone = side === "buy" ? "up" : "down";
    const shown =
      level &&
      (pick ? h("button.plain", { onclick: () => pick(side, level) }, price(level.price)) : price(level.price));
    const orders = level && t(`${level.orders} orders`, `${level.orders} órdenes`);
    return [
      h(
        `td.number.bar.${side}`,
        { "--share": `${level ? Math.round((level.quantity / most) * 100) : 0}%`, title: orders },
        level && number(level.quantity),
      ),
      h(`td.number.${tone}`, shown),
    ];
  };
  const rows = Array.from({ length: count }, (_, n) =>
    h("tr", cells(depth.bids[n], "buy"), cells(depth.offers[n], "sell").reverse()),
  );
  const headings = [t("Size", "Cant."), t("Bid", "Compra"), t("Offer", "Venta"), t("Size", "Cant.")];
  const columns = headings.map((text) => [text, "number"]);
  const { low, high, isCollar } = limitsOf(instrument, depth);
  const [bid, offer] = [depth.bids[0], depth.offers[0]];
  const spread = bid && offer && !depth.indicative ? price((offer.price - bid.price).toFixed(6)) : NOTHING;
  return panel(
    "depth",
    title,
    most > 0 ? null : h("span.muted.small", t("no orders", "sin órdenes")),
    frame(columns, rows),
    facts(
      [t("Spread", "Diferencial"), spread],
      [limitsName(isCollar), low || high ? `${price(low)} – ${price(high)}` : NOTHING],
    ),
  );
}

/** Returns the attributes of a trade's row, which is struck out if the trade was annulled. */
export const tradeRow = (key, isAnnulled) => ({ key, class: isAnnulled ? "void" : "" });

export function tapePanel({ instrument, trades, annulled, parties }) {
  const price = pricesOf(instrument);
  const direction = (trade, place) => changeOf(trade.price, trades[place + 1]?.price ?? trade.price).tone;
  const isVoid = (trade) => annulled.includes(trade.trade_id);
  const note = (trade) => (isVoid(trade) ? t("annulled", "anulada") : tradeKind(trade.kind));
  const columns = [
    [t("Time", "Hora"), "muted", (trade) => time(trade.at)],
    [
      t("Price", "Precio"),
      "number",
      (trade, place) => h("span", { class: direction(trade, place) }, price(trade.price)),
    ],
    [t("Size", "Cant."), "number", (trade) => number(trade.quantity)],
    parties && [t("Buyer", "Comprador"), "", (trade) => parties[trade.trade_id][0]],
    parties && [t("Seller", "Vendedor"), "", (trade) => parties[trade.trade_id][1]],
    ["", "muted small note", note],
  ];
  const attributes = (trade) => ({ ...tradeRow(trade.trade_id, isVoid(trade)), title: trade.trade_id });
  return panel(
    "tape",
    t("Trades", "Operaciones"),
    null,
    table(columns, trades, t("No trades yet.", "Aún no hay operaciones."), attributes),
  );
}
