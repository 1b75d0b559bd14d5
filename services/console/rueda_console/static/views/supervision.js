// The officers' view: act on a security or the market, answer what waits, and see who traded and how the services are.

import { h } from "../dom.js";
import { countdown, dayAndTime, money, NOTHING, number, time, venueClock } from "../format.js";
import { request } from "../link.js";
import { badge, bookName, empty, feed, input, panel, table } from "../parts.js";
import { change, state, venueNow } from "../state.js";
import { priceIn } from "../ticks.js";
import { errorText, groundName, reasonText, serviceState, statusName, t, tradeKind } from "../words.js";
import { annulAct, answerAct, describe, marketActs, offer, securityActs } from "./acts.js";
import { boardPanel } from "./board.js";
import { tradeRow } from "./book.js";

// `found` is a search's result. A blotter that is `held` stays still under the pointer, so no click hits another trade.
const search = { word: "", found: null, held: null, record: null };

export function supervisionView() {
  const { supervision, me } = state.panels;
  return [
    h("div.column.control", boardPanel("phases"), actsPanel(), healthPanel()),
    h(
      "div.column",
      h("div.row.waiting", pendingPanel(supervision), noticesPanel(supervision)),
      me.counterparties && blotterPanel(),
      logPanel(supervision),
    ),
  ];
}

function actsPanel() {
  const group = (title, buttons) =>
    buttons.length > 0 && h("div.acts", { role: "group", "aria-label": title }, h("h3", title), h("div", buttons));
  return panel(
    "commands",
    t("Actions", "Acciones"),
    null,
    group(state.chosen?.symbol, securityActs()),
    group(t("Whole market", "Todo el mercado"), marketActs()),
  );
}

function pendingPanel(supervision) {
  const item = (act) =>
    h(
      "li",
      { key: `${act.by} ${act.command.id} ${act.command.symbol}` },
      h("div", h("strong", describe(act.command)), h("span.tools", answerAct(act))),
      h(
        "p.muted",
        [`${time(act.at)} ${act.by}`, groundName(act.command.ground), act.command.reason].filter(Boolean).join(" · "),
      ),
    );
  const content = feed(supervision?.pending, t("Nothing waits for a decision.", "Nada espera una decisión."), item);
  return panel("pending", t("Pending consents and requests", "Anuencias y pedidos pendientes"), null, content);
}

function noticesPanel(supervision) {
  const item = ({ notice_id, to, article, deadline, text }) => {
    const isLate = Date.parse(deadline) <= venueNow();
    return h(
      "li",
      { key: notice_id },
      h(
        "div",
        h("strong", `${notice_id} · ${to}`),
        badge(isLate ? "down" : "warn", isLate ? t("Due now", "Vencido") : countdown(deadline)),
        h("span.tools", offer({ type: "notice_sent", notice_id }, text)),
      ),
      h("p.muted", `${dayAndTime(deadline)} · ${article} · ${text}`),
    );
  };
  const content = feed(supervision?.notices, t("No notice is owed.", "No hay avisos pendientes."), item);
  return panel("notices", t("Notices due to the regulator", "Avisos al regulador"), null, content);
}

/** Searches for the word typed. With no `event` it refreshes the result, which stays on screen meanwhile. */
async function find(event) {
  event?.preventDefault();
  const word = search.word.trim();
  if (!word) return change(search, { found: null });
  // A trade's id begins with its date, so an earlier day's can be found too.
  const [, ...parts] = word.match(/^(\d{4})(\d\d)(\d\d)-/) ?? [];
  if (event) change(search, { found: {} });
  const found = await request("GET", "trades", { query: { word, date: parts.join("-") || venueClock().slice(0, 10) } });
  if (search.found && search.word.trim() === word) change(search, { found });
}

function blotterPanel() {
  // An officer's act may have annulled a trade, so whatever is held or found is brought up to date.
  if (search.record !== state.panels.supervision) {
    Object.assign(search, { record: state.panels.supervision, held: null });
    if (search.found?.trades) find();
  }
  const live = state.panels.counterparties;
  const isStill = search.held && live?.annulled.length === search.held.annulled.length;
  const shown = search.found ?? (isStill ? search.held : live);
  const isVoid = (trade) => shown.annulled.includes(trade.trade_id);
  const party = ({ member, account, order }) =>
    h("span", { title: `${account} · ${order}` }, member, h("span.muted.wide", ` ${account}`));
  const recourse = (trade) => {
    if (isVoid(trade)) return badge("down", statusName("annulled"));
    return ["sale", "tender"].includes(trade.kind) ? h("span.muted", tradeKind(trade.kind)) : annulAct(trade);
  };
  const columns = [
    [t("Time", "Hora"), "muted wide", (trade) => time(trade.at)],
    [t("Security", "Especie"), "", (trade) => bookName(trade, "wide")],
    [
      t("No.", "N.º"),
      "number muted wide",
      (trade) => h("span", { title: trade.trade_id }, trade.trade_id.split("-").at(-1)),
    ],
    [t("Price", "Precio"), "number", (trade) => priceIn(trade)],
    [t("Quantity", "Cantidad"), "number", (trade) => number(trade.quantity)],
    [t("Amount", "Monto"), "number widest", (trade) => money(trade.amount)],
    [t("Buyer", "Comprador"), "text", (trade) => party(trade.buyer)],
    [t("Seller", "Vendedor"), "text", (trade) => party(trade.seller)],
    ["", "actions", recourse],
  ];
  const label = t("Symbol, member, account or trade id", "Especie, agente, cuenta u operación");
  const oninput = (event) => change(search, { word: event.target.value, ...(!event.target.value && { found: null }) });
  const tools = [
    isStill && !search.found && h("span.muted.small", t("paused", "en pausa")),
    h(
      "form",
      { onsubmit: find },
      input(search, "word", {
        type: "search",
        class: "long",
        placeholder: label,
        "aria-label": label,
        maxlength: 200,
        oninput,
      }),
    ),
  ];
  const hold = { onpointermove: () => (search.held ??= live), onpointerleave: () => change(search, { held: null }) };
  const none = search.found
    ? t("No trade matches exactly.", "Ninguna operación coincide exactamente.")
    : t("No trades yet.", "Aún no hay operaciones.");
  const rows = table(columns, shown?.trades, none, (trade) => tradeRow(trade.trade_id, isVoid(trade)));
  const content = shown?.error ? empty(errorText(shown.error)) : h("div", shown?.trades?.length ? hold : {}, rows);
  return panel("blotter", t("Trades and counterparties", "Operaciones y contrapartes"), tools, content);
}

function logPanel(supervision) {
  const tones = { done: "up", pending: "warn", refused: "down" };
  const isAlert = (entry) => entry.type === "alert";
  const detail = (entry) => {
    if (isAlert(entry)) return h("span", { title: entry.text }, entry.text);
    const text = entry.reason ? reasonText(entry.reason) : (entry.command.reason ?? entry.command.text);
    return h("span", { title: entry.text ?? text }, text);
  };
  const columns = [
    [t("Time", "Hora"), "muted", (entry) => time(entry.at)],
    [t("By", "Por"), "", (entry) => entry.by ?? NOTHING],
    [t("Act", "Acto"), "text", (entry) => (isAlert(entry) ? entry.symbol : describe(entry.command))],
    [
      t("Outcome", "Resultado"),
      "",
      (entry) =>
        isAlert(entry) ? badge("warn", t("Alert", "Alerta")) : badge(tones[entry.outcome], statusName(entry.outcome)),
    ],
    [t("Detail", "Detalle"), "text long muted wide", detail],
  ];
  const content = table(columns, supervision?.log, t("No act or alert today.", "Sin actos ni alertas hoy."));
  return panel("log", t("Today's acts and alerts", "Actos y alertas del día"), null, content);
}

function healthPanel() {
  const tones = { active: "up", standby: "info", starting: "warn", recovering: "warn" };
  const service = ({ name, state: now, lag }) =>
    h(
      "li",
      { key: name },
      h("span", name),
      badge(tones[now] ?? "down", serviceState(now)),
      h("span.number", { class: lag > 1000 ? "warn" : "muted" }, number(lag)),
    );
  const none = t("No addresses: set `services` under [console].", "Sin direcciones: defina `services` en [console].");
  return panel(
    "health",
    t("Services", "Servicios"),
    h("span.muted.small", t("state and lag in records", "estado y atraso en registros")),
    feed(state.panels.health, none, service, "services"),
  );
}
