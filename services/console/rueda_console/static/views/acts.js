// The officers' commands, each with what it asks for and what it warns of.

import { ask, memberOptions, priceField, reasonField, showDialog } from "../dialogs.js";
import { number } from "../format.js";
import { request } from "../link.js";
import { action, table } from "../parts.js";
import { bookKey, instrumentOf, may, state, toast } from "../state.js";
import { priceIn } from "../ticks.js";
import { commandName, groundName, sideName, t, termName, trouble } from "../words.js";

/** Draws a button that opens a command's form, if the user's role may send it. By default it asks only for a reason. */
export function offer(command, about, { fields = [reasonField(true)], enabled = true, danger = false, label } = {}) {
  if (!may(command.type)) return null;
  const open = () => ask(command, about, fields, { danger });
  return action(label ?? commandName(command.type), open, danger ? "danger" : "", enabled);
}

const needsConsent = () =>
  t("It waits for the general manager's consent.", "Queda a la espera de la anuencia del gerente general.");

export function securityActs() {
  const instrument = instrumentOf(state.chosen?.symbol);
  if (!instrument) return [];
  const { symbol, rules } = instrument;
  const { phase, cause } = state.board.get(bookKey({ symbol, term: rules.standard_term })) ?? {};
  const symbols = [symbol];
  const isSuspended = cause === "suspension";
  const price = [priceField(), { name: "source", label: t("Source", "Fuente") }];
  const exDate = { name: "ex_date", label: t("Ex-date", "Fecha ex"), kind: "date" };
  const adjustment = [
    exDate,
    { name: "ratio", label: t("New shares for one", "Acciones nuevas por cada una"), kind: "decimal", optional: true },
    { name: "dividend", label: t("Dividend", "Dividendo"), kind: "decimal", optional: true },
  ];
  const until = [{ name: "until", label: t("Through", "Hasta"), kind: "date" }, reasonField()];
  return [
    offer(
      { type: "halt", symbol },
      t(`${symbol} will take only cancels.`, `${symbol} sólo admitirá cancelaciones.`),
      { danger: true, enabled: cause !== "halt" },
    ),
    offer(
      { type: "resume", symbol },
      t(`The halt of ${symbol} will end.`, `Terminará la interrupción de ${symbol}.`),
      { enabled: !["continuous", "auction", "opening_auction"].includes(phase) },
    ),
    ["auction", "opening_auction"].includes(phase)
      ? offer(
          { type: "end_auction", symbol },
          t(`${symbol} will uncross now.`, `La subasta de ${symbol} se resolverá ahora.`),
        )
      : offer(
          { type: "start_auction", symbol },
          t(`${symbol} will be in a call until you end it.`, `${symbol} estará en subasta hasta que usted la cierre.`),
          { enabled: phase === "continuous" },
        ),
    isSuspended
      ? offer(
          { type: "lift_suspension", symbols },
          t(`The suspension of ${symbol} will end.`, `Terminará la suspensión de ${symbol}.`),
        )
      : offer(
          { type: "suspend", symbols },
          `${t(`${symbol} will be suspended for the day.`, `${symbol} se suspenderá por el día.`)} ${needsConsent()}`,
          { fields: [reasonField()], danger: true },
        ),
    offer({ type: "extend_suspension", symbols }, symbol, { fields: until, enabled: isSuspended }),
    rules.band_percent &&
      offer(
        { type: "free_opening", symbol },
        t(
          `${symbol} will have no bands until its next trade.`,
          `${symbol} no tendrá bandas hasta su próxima operación.`,
        ),
      ),
    offer(
      { type: "set_price", symbol },
      t(
        `The bands or collar of ${symbol} will be measured from it.`,
        `Las bandas u horquilla de ${symbol} se medirán desde este precio.`,
      ),
      { fields: price },
    ),
    offer(
      { type: "corporate_action", symbol },
      t(
        `Give a ratio or a dividend. As that day opens, the close of ${symbol} is adjusted and its orders are cancelled.`,
        `Indique una proporción o un dividendo. Al abrir ese día se ajusta el cierre de ${symbol} y se cancelan sus órdenes.`,
      ),
      { fields: adjustment },
    ),
    offer({ type: "corporate_action", symbol, withdraw: true }, symbol, {
      fields: [exDate],
      label: t("Withdraw action", "Retirar evento"),
    }),
    state.panels.me.counterparties && action(t("Resting orders", "Órdenes en el libro"), () => showResting(instrument)),
  ].filter(Boolean);
}

async function showResting(instrument) {
  const orders = await request("GET", "resting", { query: { symbol: instrument.symbol } });
  if (orders.error) return toast("bad", ...trouble(orders));
  const columns = [
    [t("Member", "Agente"), "", (order) => order.member],
    [t("Account", "Cuenta"), "text", (order) => order.account],
    [t("Term", "Plazo"), "", (order) => termName(order.term, order.symbol)],
    [t("Side", "Lado"), "", (order) => sideName(order.side)],
    [t("Price", "Precio"), "number", (order) => priceIn(order)],
    [t("Open", "Saldo"), "number", (order) => number(order.leaves)],
  ];
  orders.sort((one, other) => other.term - one.term || other.price - one.price);
  showDialog(instrument.symbol, table(columns, orders, t("No order rests here.", "No hay órdenes en el libro.")));
}

export function marketActs() {
  const members = memberOptions();
  const message = [
    { name: "to", label: t("To", "Para"), optional: true, options: [["", t("Everyone", "Todos")], ...members] },
    { name: "text", label: t("Message", "Mensaje") },
  ];
  const member = [{ name: "of_member", label: t("Member", "Agente"), options: members }, reasonField(true)];
  const onlyCancels = t("Every security will take only cancels.", "Todas las especies sólo admitirán cancelaciones.");
  const resumes = t("Trading will resume.", "Se reanudará la negociación.");
  const grave = { fields: [reasonField()], danger: true };
  const allSuspended = [...state.board.values()].every((row) => row.cause === "suspension");
  return [
    offer({ type: "send_message" }, "", { fields: message }),
    offer({ type: "stop_market" }, onlyCancels, { danger: true }),
    offer({ type: "resume_market" }, resumes),
    allSuspended
      ? offer({ type: "lift_suspension" }, resumes, { label: t("Lift all", "Levantar todas") })
      : offer({ type: "suspend" }, `${onlyCancels} ${needsConsent()}`, {
          ...grave,
          label: t("Suspend all", "Suspender todas"),
        }),
    members.length > 0 &&
      offer(
        { type: "cancel_all" },
        t("All of a member's open orders will be cancelled.", "Se cancelarán todas las órdenes activas de un agente."),
        { fields: member, danger: true, label: t("Cancel orders", "Cancelar órdenes") },
      ),
    offer({ type: "interrupt" }, onlyCancels, grave),
    offer({ type: "stop_system" }, onlyCancels, grave),
    offer({ type: "restore_system" }, resumes),
  ].filter(Boolean);
}

export function annulAct(trade, grounds = ["error", "parties", "breach"]) {
  const { symbol, trade_id } = trade;
  const terms = trade.price ? `: ${number(trade.quantity)} ${t("at", "a")} ${priceIn(trade)}` : "";
  const fields = [
    { name: "ground", label: t("Ground", "Causal"), options: grounds.map((each) => [each, groundName(each)]) },
    reasonField(),
  ];
  return offer({ type: "annul", symbol, trade_id }, `${trade_id}${terms}`, { fields, danger: true });
}

/** Draws the button with which an officer answers an act that waits. Nobody can consent to an act of their own. */
export function answerAct(act) {
  const { type, id, symbol, reason } = act.command;
  if (type === "request_annulment") return annulAct(act.command, ["parties", "error", "breach"]);
  if (act.by === state.panels.me.name) return null;
  return offer(
    { type: "consent", requester: act.by, request: id, symbol },
    `${act.by}: ${describe(act.command)}. ${reason}`,
  );
}

/** Names a command and whatever it is about, for a list of acts. */
export function describe(command) {
  const { type, trade_id, symbol, symbols, of_member, to, requester, notice_id, tender, sale, operator } = command;
  const named = command.admit?.name ?? command.issue?.symbol ?? command.officer ?? command.name;
  const subject =
    trade_id ?? symbol ?? symbols?.join(", ") ?? of_member ?? notice_id ?? tender ?? sale ?? operator ?? named;
  const everything = type === "suspend" ? t("every security", "todas las especies") : "";
  return [commandName(type), subject ?? (type === "send_message" ? to : requester) ?? everything]
    .filter(Boolean)
    .join(" ");
}
