// Sealed tenders (CNV General Resolution 158, art. 2b). A bid is sealed on the bidder's machine, so none is typed here.

import { awardChart } from "../charts/curves.js";
import { reasonField } from "../dialogs.js";
import { h } from "../dom.js";
import { countdown, day, dayAndTime, limitOf, NOTHING, number } from "../format.js";
import { badge, choosable, facts, panel, table } from "../parts.js";
import { change, isMember, state, toast } from "../state.js";
import { periodName, t } from "../words.js";
import { offer } from "./acts.js";

const TONES = {
  awarded: "up",
  sold: "up",
  partly_sold: "up",
  deserted: "muted",
  waiting: "muted",
  cancelled: "down",
  publication: "info",
};

export const periodBadge = (period) => badge(TONES[period] ?? "warn", periodName(period));

export function tenderPanels(offerings) {
  const tenders = offerings?.tenders;
  const chosen = tenders?.find(({ tender }) => tender === state.tender) ?? tenders?.[0];
  state.tender = chosen?.tender ?? null;
  const columns = [
    [t("Tender", "Licitación"), "text", ({ tender }) => h("strong", tender)],
    [t("Security", "Especie"), "wide", ({ terms }) => terms.symbol],
    [t("Quantity", "Cantidad"), "number wide", ({ terms }) => number(terms.quantity)],
    [t("Deadline", "Cierre de ofertas"), "muted", ({ terms }) => dayAndTime(terms.deadline)],
    [t("Status", "Estado"), "", ({ period }) => periodBadge(period)],
    [t("Left", "Resta"), "number muted wide", ({ until }) => countdown(until) || NOTHING],
  ];
  const row = (each) => choosable(each.tender, each === chosen, () => change(state, { tender: each.tender }));
  const list = panel(
    "calls",
    t("Tenders", "Licitaciones"),
    null,
    table(columns, tenders, t("No tender has been called.", "No hay llamados a licitación."), row),
  );
  if (!chosen) return list;
  const detail = state.panels.tender?.tender === chosen.tender ? state.panels.tender : null;
  const isOpened = detail?.demand != null;
  return [
    list,
    termsPanel(chosen, detail),
    detail?.curve.length > 0 &&
      panel(
        "award",
        t("Award curve", "Curva de adjudicación"),
        null,
        awardChart(detail.curve, chosen.terms, chosen.result),
      ),
    isOpened && h("div.row.listings", bidsPanel(chosen, detail), allotmentsPanel(chosen, detail)),
  ];
}

const limitName = (terms) => (terms.by === "rate" ? t("Rate", "Tasa") : t("Price", "Precio"));

function termsPanel(call, detail) {
  const { tender, issuer, terms, period, result } = call;
  const isIssuer = issuer === state.panels.me.name;
  const cutoff = { name: "cutoff", label: t("Cut-off", "Punto de corte"), kind: "decimal", optional: true };
  const placed = t(
    "Without a cut-off, bids are awarded until the amount is placed.",
    "Sin punto de corte se adjudica hasta colocar el monto.",
  );
  const tools = [
    isIssuer &&
      period === "award" && [
        offer({ type: "award_tender", tender }, placed, { fields: [cutoff] }),
        offer({ type: "desert_tender", tender }, tender, { danger: true }),
      ],
    !result && offer({ type: "cancel_tender", tender }, tender, { fields: [reasonField()], danger: true }),
  ];
  const figures = facts(
    [t("Issuer", "Licitador"), issuer],
    [t("Offered", "Ofrecido"), `${number(terms.quantity)} ${terms.symbol}`],
    [t("Ranked by", "Se ordena por"), limitName(terms)],
    [
      t("Pricing", "Adjudicación"),
      terms.pricing === "uniform" ? t("Uniform", "Precio único") : t("Multiple", "Precio múltiple"),
    ],
    [t("Lot", "Lote"), number(terms.lot)],
    terms.min_quantity > 1 && [t("Least bid", "Oferta mínima"), number(terms.min_quantity)],
    terms.max_quantity && [t("Largest bid", "Oferta máxima"), number(terms.max_quantity)],
    terms.reserve && [t("Reserve", "Reserva"), limitOf(terms, terms.reserve)],
    terms.step && [t("Step", "Variación mínima"), limitOf(terms, terms.step)],
    terms.non_competitive_percent && [t("Non-competitive", "No competitivo"), `${number(terms.non_competitive_percent)} %`],
    terms.max_multiple && [t("May award", "Ampliable a"), `× ${number(terms.max_multiple, 2)}`],
    terms.quoted_per && [t("Quoted per", "Cotiza cada"), number(terms.quoted_per)],
    terms.dirty && [t("Price", "Precio"), t("with accrued interest", "con intereses corridos")],
    terms.days && [t("Days", "Días"), `${terms.days}/${terms.year_days ?? 365}`],
    !result && [t("Bids from", "Ofertas desde"), dayAndTime(terms.bids_from)],
    call.sealed != null && [t("Bids", "Ofertas"), number(call.sealed)],
    detail?.demand != null && [t("Demand", "Demanda"), number(detail.demand)],
    result?.marginal && [t("Cut-off", "Corte"), limitOf(terms, result.marginal), "warn"],
    result?.allotted > 0 && [t("Awarded", "Adjudicado"), number(result.allotted), "up"],
    result?.settlement_date && [t("Settles", "Liquida"), day(result.settlement_date)],
  );
  const words = [terms.conditions, result?.text].filter(Boolean).map((text) => h("p.prose", text));
  return panel("terms", "BASES DE LICITACION", tools, figures, words, nextStep(call, detail, isIssuer));
}

/** Draws the command that this user would run next, on its own machine. */
function nextStep({ tender, terms, period }, detail, isIssuer) {
  const as = isMember() ? ` --member ${state.panels.me.name}` : "";
  if (detail?.demand != null) {
    return command(
      t("Anyone can check the opening and the award:", "Cualquiera puede comprobar la apertura y la adjudicación:"),
      `rueda tender verify ${tender}${as}`,
    );
  }
  if (isIssuer && period === "opening") {
    return command(
      t("Open it with the key on your machine:", "Ábrala con la clave que está en su máquina:"),
      `rueda tender open ${tender}${as}`,
    );
  }
  if (!isMember() || isIssuer || !["publication", "bidding"].includes(period)) return null;
  const why = t(
    "A bid is sealed on your own machine, so that nobody can read it before the deadline. Run this there:",
    "La oferta se cifra en su propia máquina, para que nadie pueda leerla antes del cierre. Ejecute allí:",
  );
  return command(
    why,
    `rueda tender bid ${tender} ${t("QUANTITY", "CANTIDAD")} ${limitName(terms).toUpperCase()}${as} --account ${t("ACCOUNT", "CUENTA")}`,
  );
}

function command(why, text) {
  const copy = () => navigator.clipboard.writeText(text).then(() => toast("good", t("Copied", "Copiado")));
  return h(
    "div.command",
    h("p.muted", why),
    h("div", h("code", text), navigator.clipboard && h("button", { onclick: copy }, t("Copy", "Copiar"))),
  );
}

const cut = (shown, count) =>
  count > shown.length &&
  h("span.muted.small", t(`first ${shown.length} of ${number(count)}`, `primeras ${shown.length} de ${number(count)}`));

/** Returns the attributes that strike out a void bid, or else mark the user's own. */
function bidAttributes({ member, void: fault }) {
  if (fault) return { class: "void", title: fault };
  return { class: member === state.panels.me.name ? "mine" : "" };
}

function bidsPanel({ terms }, detail) {
  const columns = [
    [t("Member", "Agente"), "", (bid) => bid.member],
    [t("Bid", "Oferta"), "text muted", (bid) => (bid.void ? t("void", "nula") : bid.bid)],
    [t("Quantity", "Cantidad"), "number", (bid) => number(bid.quantity)],
    [limitName(terms), "number", (bid) => (bid.limit == null && !bid.void ? t("non-competitive", "no competitiva") : limitOf(terms, bid.limit))],
  ];
  return panel(
    "bids",
    "LISTADO DE OFERTAS",
    cut(detail.bids, detail.bid_count),
    table(columns, detail.bids, t("No bid came.", "No hubo ofertas."), bidAttributes),
  );
}

function allotmentsPanel({ terms, result }, detail) {
  const columns = [
    [t("Member", "Agente"), "", (each) => each.member],
    [t("Awarded", "Adjudicado"), "number", (each) => number(each.allotted)],
    terms.by === "rate" && [limitName(terms), "number", (each) => limitOf(terms, each.at_limit)],
    [t("Price", "Precio"), "number", (each) => number(each.price, 2)],
  ];
  const none = result ? periodName(result.outcome) : t("The issuer has yet to decide.", "El licitador aún no decidió.");
  return panel(
    "allotments",
    "LISTADO DE ADJUDICACION",
    cut(detail.allotments, detail.allotment_count),
    table(columns, detail.allotments, none, bidAttributes),
  );
}
