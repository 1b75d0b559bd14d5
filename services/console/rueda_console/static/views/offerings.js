// Best-offer sales (CNV General Resolution 158, art. 2a), beside the tenders.

import { priceField, reasonField } from "../dialogs.js";
import { h } from "../dom.js";
import { countdown, day, money, NOTHING, number, time, venueClock } from "../format.js";
import { badge, bookName, empty, facts, loading, panel, table } from "../parts.js";
import { isMember, state, venueNow } from "../state.js";
import { priceIn } from "../ticks.js";
import { periodName, statusName, t } from "../words.js";
import { offer } from "./acts.js";
import { periodBadge, tenderPanels } from "./tenders.js";

export function offeringsView() {
  const { offerings } = state.panels;
  return [
    h("div.column.sales", salesPanel(offerings), negotiationPanel(offerings), isMember() && stakesPanel(offerings)),
    h("div.column", tenderPanels(offerings)),
  ];
}

const isTodays = (list) => list && state.panels.clock && list.date === venueClock().slice(0, 10);
const accountField = () => ({
  name: "account",
  label: t("Account", "Cuenta"),
  maxlength: 64,
  value: state.panels.account?.accounts[0],
});
const quantityField = (more) => ({ name: "quantity", label: t("Quantity", "Cantidad"), kind: "whole", ...more });

function salesPanel(offerings) {
  const stateOf = ({ sale }) =>
    offerings.results[sale]?.outcome ?? (offerings.negotiation?.offer.sale === sale ? "negotiation" : "waiting");
  const columns = [
    [t("No.", "N.º"), "muted wide", ({ sale }) => sale.split("-").at(-1)],
    [t("Security", "Especie"), "", (sale) => bookName(sale)],
    [t("Quantity", "Cantidad"), "number", (each) => number(each.quantity)],
    [
      t("Least bid", "Mínimo"),
      "number wide",
      (each) => (each.min_quantity ? number(each.min_quantity) : "indivisible"),
    ],
    [t("Base price", "Precio base"), "number", (each) => priceIn(each, each.min_price)],
    [t("Sold", "Vendido"), "number wide", ({ sale }) => number(offerings.results[sale]?.sold)],
    [t("Status", "Estado"), "", (each) => periodBadge(stateOf(each))],
  ];
  const symbols = Object.keys(state.panels.reference?.instruments ?? {}).map((symbol) => [symbol, symbol]);
  const fields = [
    { name: "symbol", label: t("Security", "Especie"), options: symbols },
    quantityField(),
    priceField({ name: "min_price", label: t("Base price", "Precio base") }),
    quantityField({
      name: "min_quantity",
      label: t("Least bid, if divisible", "Postura mínima, si es divisible"),
      optional: true,
    }),
    accountField(),
  ];
  const list = offerings?.list;
  const secret = t("Only you see it until the list is published.", "Sólo usted la ve hasta que se difunda el listado.");
  const tools = [
    list &&
      h(
        "span.muted.small",
        isTodays(list) ? `${t("from", "desde")} ${time(list.negotiation_from).slice(0, 5)}` : day(list.date),
      ),
    symbols.length > 0 && offer({ type: "offer_sale" }, secret, { fields }),
  ];
  const none = t("No best-offer sale has been published.", "No se difundió ninguna venta a mejor oferta.");
  const rows = table(columns, offerings && (list?.offers ?? []), none, ({ sale }) => ({ key: sale }));
  return panel("listing", t("Sales: LISTADO DE OFERTAS", "Ventas: LISTADO DE OFERTAS"), tools, rows);
}

function levelsTable(sale, levels, heading, none) {
  const columns = [
    [heading, "muted", (_, place) => place + 1],
    [t("Price", "Precio"), "number", (level) => priceIn(sale, level.price)],
    [t("Quantity", "Cantidad"), "number", (level) => number(level.quantity)],
  ];
  return table(columns, levels, none);
}

/** Draws the sale under negotiation, alone on screen as the resolution asks, or between sales the last result. */
function negotiationPanel(offerings) {
  const title = t("Under negotiation", "En negociación");
  if (!offerings) return panel("negotiation", title, null, loading());
  const now = offerings.negotiation;
  const last = Object.values(offerings.results).at(-1);
  const none = t("No sale is under negotiation.", "No hay ninguna venta en negociación.");
  if (!now && !last) return panel("negotiation", title, null, empty(none));
  if (!now) {
    const figures = facts(
      [t("Security", "Especie"), last.offer.symbol],
      [t("Sold", "Vendido"), number(last.sold)],
      [t("Amount", "Monto"), `${money(last.amount)} ${last.offer.currency}`],
    );
    const awards = levelsTable(
      last.offer,
      last.awards,
      t("Award", "Adjudicación"),
      last.text ?? periodName(last.outcome),
    );
    return panel("negotiation", t("Last result", "Último resultado"), periodBadge(last.outcome), figures, awards);
  }
  const { sale, symbol, min_price: base, min_quantity: least } = now.offer;
  const fields = [priceField(), least && quantityField({ value: number(now.left) }), accountField()].filter(Boolean);
  const firm = t("A bid can be improved, but not withdrawn.", "Una postura se puede mejorar, pero no retirar.");
  const tools = [
    offer({ type: "sale_bid", sale }, `${symbol}. ${firm}`, { fields }),
    offer({ type: "cancel_sale", sale }, `${sale} ${symbol}`, { fields: [reasonField()], danger: true }),
  ];
  const isRanking = Date.parse(now.award_at) > venueNow();
  const figures = facts(
    [t("Security", "Especie"), symbol],
    [t("Left", "Remanente"), number(now.left)],
    [t("Base price", "Precio base"), priceIn(now.offer, base)],
    [t("Award in", "Adjudica en"), isRanking ? countdown(now.award_at) : t("on arrival", "al ingresar"), "warn"],
    [t("Ends in", "Termina en"), countdown(now.ends_at)],
  );
  return panel(
    "negotiation",
    title,
    tools,
    figures,
    levelsTable(now.offer, now.bids, t("Rank", "Orden"), t("No bid is waiting.", "No hay posturas en espera.")),
  );
}

function stakesPanel(offerings) {
  const sale = offerings?.negotiation?.offer;
  const isListed = isTodays(offerings?.list);
  const recourse = (stake) => {
    if (!stake.leaves) return badge(stake.filled ? "up" : "muted", statusName(stake.status));
    if (stake.side === "sell")
      return !isListed && offer({ type: "remove_sale", offer: stake.order }, stake.order, { fields: [], danger: true });
    const fields = [priceField({ optional: true }), quantityField({ optional: true })];
    return (
      sale &&
      !stake.filled &&
      offer({ type: "improve_sale_bid", sale: sale.sale, bid: stake.order }, sale.symbol, { fields })
    );
  };
  const columns = [
    [t("Time", "Hora"), "muted wide", (stake) => time(stake.at)],
    [t("Kind", "Tipo"), "", (stake) => (stake.side === "sell" ? t("Offer", "Oferta") : t("Bid", "Postura"))],
    [t("Security", "Especie"), "", (stake) => h("strong", stake.symbol ?? sale?.symbol ?? NOTHING)],
    [t("Open", "Saldo"), "number", (stake) => number(stake.leaves)],
    [t("Filled", "Ejecutada"), "number", (stake) => number(stake.filled)],
    ["", "actions", recourse],
  ];
  const rows = table(
    columns,
    state.panels.account?.stakes,
    t("You have no offer or bid today.", "No tiene ofertas ni posturas hoy."),
    (stake) => ({ key: stake.order }),
  );
  return panel("stakes", t("My offers and bids", "Mis ofertas y posturas"), null, rows);
}
