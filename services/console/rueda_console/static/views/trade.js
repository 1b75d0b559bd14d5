// The trader's view: a book, the ticket, and the member's own orders and fills.

import { announce, ask, priceField, reasonField, showDialog } from "../dialogs.js";
import { h } from "../dom.js";
import { day, money, number, time } from "../format.js";
import { request as fetchFrom, send } from "../link.js";
import { action, badge, bookName, field, input, panel, switcher, table } from "../parts.js";
import { change, state, toast } from "../state.js";
import { priceIn, pricesOf } from "../ticks.js";
import { commandName, reasonText, sideName, statusName, t, trouble } from "../words.js";
import { boardPanel } from "./board.js";
import { callPanel, chartPanel, depthPanel, liveBook, liveHeading, tapePanel, tradeRow } from "./book.js";
import { newsPanel } from "./market.js";
import { startOrder, ticketPanel } from "./ticket.js";

const look = { list: "orders" };

export function tradeView() {
  const book = liveBook();
  const takeLevel = (side, level) =>
    startOrder(side === "buy" ? "sell" : "buy", pricesOf(book.instrument)(level.price));
  return [
    h("div.column.side", boardPanel("brief"), newsPanel()),
    h(
      "div.column.desk",
      h(
        "div.row.book",
        h(
          "div.column",
          liveHeading(book),
          h(
            "div.row.charts",
            callPanel(book) ?? chartPanel(book),
            h("div.column.ladder", depthPanel(book, takeLevel), tapePanel(book)),
          ),
        ),
        ticketPanel(book),
      ),
      ownPanel(),
    ),
  ];
}

const stamp = (report) => (report.seq ? time(report.at) : t("carried", "anterior"));
const terms = (report, quantity, price) =>
  `${sideName(report.side)} ${number(quantity)} ${report.symbol} ${t("at", "a")} ${priceIn(report, price)}`;

function commonColumns() {
  return [
    [t("Time", "Hora"), "muted wide", stamp],
    [t("Security", "Especie"), "", (report) => bookName(report)],
    [t("Side", "Lado"), "", (each) => h("span", { class: each.side === "buy" ? "up" : "down" }, sideName(each.side))],
    [t("Account", "Cuenta"), "text wide", (each) => each.account],
  ];
}

function orderColumns() {
  return [
    ...commonColumns(),
    [
      t("Price", "Precio"),
      "number",
      (order) => (order.order_type === "market" ? t("market", "mercado") : priceIn(order)),
    ],
    [t("Quantity", "Cantidad"), "number", (order) => number(order.quantity)],
    [t("Filled", "Ejecutada"), "number wide", (order) => number(order.filled)],
  ];
}

function amend(order) {
  const fields = [
    { name: "quantity", label: t("Total quantity", "Cantidad total"), kind: "whole", value: number(order.quantity) },
    order.price && priceField({ value: priceIn(order) }),
  ];
  const note = t(
    "Only a lower quantity keeps its place in the queue.",
    "Sólo una cantidad menor conserva la prioridad.",
  );
  ask(
    { type: "amend", symbol: order.symbol, order: order.order },
    `${terms(order, order.quantity)}. ${note}`,
    fields.filter(Boolean),
  );
}

async function cancel(order) {
  announce("cancel", await send({ type: "cancel", symbol: order.symbol, order: order.order }));
}

function ordersTable(account) {
  const columns = [
    ...orderColumns(),
    [t("Open", "Saldo"), "number wide", (order) => number(order.leaves)],
    [t("Validity", "Vigencia"), "muted wide", (order) => (order.tif ?? "day").toUpperCase()],
    [t("Order", "Orden"), "muted text widest", (order) => order.order],
    [
      "",
      "actions",
      (order) => [action(commandName("amend"), () => amend(order)), action(commandName("cancel"), () => cancel(order))],
    ],
  ];
  const key = (order) => ({ key: `${order.symbol} ${order.side} ${order.order}` });
  return table(columns, account?.orders, t("You have no open orders.", "No tiene órdenes activas."), key);
}

const files = { date: "" };

async function download(name) {
  const answer = await fetchFrom("GET", "file", { query: { name, date: files.date, locale: state.language } });
  if (answer.error) return toast("bad", ...trouble(answer));
  const href = URL.createObjectURL(new Blob(["\ufeff", answer.text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${files.date}-${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function showFiles() {
  files.date ||= state.panels.reference.day.date;
  showDialog(t("The day's files", "Archivos del día"), [
    field(t("Date", "Fecha"), input(files, "date", { type: "date" })),
    action(t("Contract notes", "Boletos"), () => download("boletos")),
    action(t("Obligations", "Obligaciones"), () => download("obligations")),
  ]);
}

function finishedTable(account) {
  const tones = { rejected: "down", fill: "up" };
  const why = (report) => {
    const kind = report.command && report.command !== "new" ? `${commandName(report.command)}: ` : "";
    return h("span", { title: report.text }, kind, report.reason ? reasonText(report.reason) : report.text);
  };
  const columns = [
    ...orderColumns(),
    [t("Status", "Estado"), "", (report) => badge(tones[report.status] ?? "muted", statusName(report.status))],
    [t("Why", "Motivo"), "text long muted", why],
  ];
  return table(columns, account?.finished, t("No order has finished today.", "Ninguna orden finalizó hoy."));
}

function fillsTable(account) {
  const isVoid = (report) => account.annulled.includes(report.fill.trade_id);
  const request = ({ fill, ...report }) => {
    const note = t(
      "The other party must ask too, and the supervisor decides.",
      "La contraparte también debe pedirla, y decide el supervisor.",
    );
    ask(
      { type: "request_annulment", symbol: report.symbol, trade_id: fill.trade_id },
      `${terms(report, fill.quantity, fill.price)}. ${note}`,
      [reasonField()],
    );
  };
  const recourse = (report) => {
    if (isVoid(report)) return badge("down", statusName("annulled"));
    if (state.panels.requests?.includes(report.fill.trade_id))
      return badge("warn", t("Annulment requested", "Anulación solicitada"));
    // An award, whose number has a letter before it, cannot be annulled.
    return /-\d+$/.test(report.fill.trade_id) && action(commandName("request_annulment"), () => request(report));
  };
  const columns = [
    ...commonColumns(),
    [t("Price", "Precio"), "number", (report) => priceIn(report, report.fill.price)],
    [t("Quantity", "Cantidad"), "number", ({ fill }) => number(fill.quantity)],
    [t("To settle", "A liquidar"), "number wide", ({ fill }) => `${money(fill.settlement_amount)} ${fill.currency}`],
    [t("Settles", "Liquida"), "muted wide", ({ fill }) => day(fill.settlement_date)],
    [t("Trade", "Operación"), "muted widest", ({ fill }) => fill.trade_id],
    ["", "actions", recourse],
  ];
  const attributes = (report) => tradeRow(`${report.fill.trade_id} ${report.side}`, isVoid(report));
  return table(columns, account?.fills, t("You have no fills today.", "No tiene operaciones hoy."), attributes);
}

function balancesTable(account) {
  const columns = [
    [t("Account", "Cuenta"), "text", (row) => row.account],
    [t("Asset", "Activo"), "", (row) => h("strong", row.asset)],
    [t("Amount", "Saldo"), "number", (row) => (row.is_cash ? money(row.amount) : number(row.amount))],
    [t("Settles", "Liquida"), "muted", (row) => (row.settles ? day(row.settles) : t("settled", "liquidado"))],
  ];
  return table(columns, account?.balances, t("No account has a balance.", "Ninguna cuenta tiene saldo asignado."));
}

function ownPanel() {
  const { account } = state.panels;
  const symbol = state.chosen?.symbol;
  const counted = (text, count) => (count ? `${text} (${number(count)})` : text);
  const lists = [
    ["orders", counted(t("Open", "Activas"), account?.live)],
    ["fills", counted(t("Fills", "Operaciones"), account?.fill_count)],
    ["finished", t("Finished", "Finalizadas")],
    ["balances", t("Balances", "Saldos")],
  ];
  const cancelAll = () => {
    const scope = state.onlySymbol
      ? t(`in ${symbol}`, `en ${symbol}`)
      : t("in every security", "en todas las especies");
    const about = t(`This cancels all your open orders ${scope}.`, `Se cancelarán todas sus órdenes activas ${scope}.`);
    ask({ type: "cancel_all", ...(state.onlySymbol && { symbol }) }, about, [], { danger: true });
  };
  const only = {
    type: "checkbox",
    checked: state.onlySymbol,
    onchange: (event) => change(state, { onlySymbol: event.target.checked }),
  };
  const tools = [
    switcher(t("List", "Lista"), lists, look.list, (list) => change(look, { list })),
    symbol && h("label.check", h("input", only), t(`Only ${symbol}`, `Sólo ${symbol}`)),
    look.list === "fills" && action(t("Files", "Archivos"), showFiles),
    action(commandName("cancel_all"), cancelAll, "danger", account?.live > 0),
  ];
  const tables = { orders: ordersTable, fills: fillsTable, finished: finishedTable, balances: balancesTable };
  const isCut = account?.[look.list].length >= account?.rows;
  const cut =
    isCut &&
    h("p.muted.small.cut", t(`The latest ${account.rows} are shown.`, `Se muestran las últimas ${account.rows}.`));
  return panel(
    "own",
    t("My orders", "Mis órdenes"),
    tools,
    h("div", { key: look.list }, tables[look.list](account), cut),
  );
}
