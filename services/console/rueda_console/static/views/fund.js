// The guarantee fund: an operator's position, how its requirement was worked out, its deadlines and its movements.

import { memberOptions } from "../dialogs.js";
import { h } from "../dom.js";
import { day, dayAndTime, money, NOTHING, number, percent } from "../format.js";
import { badge, choosable, empty, facts, feed, loading, panel, table } from "../parts.js";
import { change, isMember, state } from "../state.js";
import { fundWord, t } from "../words.js";
import { offer } from "./acts.js";

const TONES = { authorised: "up", applicant: "warn", in_default: "down", resigned: "muted" };
const standing = ({ status }) => badge(TONES[status], fundWord(status));
const usdField = (value) => ({ name: "amount", label: t("Amount in USD", "Importe en USD"), kind: "decimal", value });

export function fundView() {
  const { me, fund, statement } = state.panels;
  if (isMember()) return statementPanels(statement, me.name);
  state.operator ??= fund?.positions[0]?.operator ?? null;
  return [
    h("div.column.operators", operatorsPanel(fund), historyPanel(fund)),
    state.operator && statementPanels(statement?.operator === state.operator ? statement : null, state.operator),
  ];
}

function payment(operator) {
  const members = memberOptions();
  const fields = [
    { name: "operator", label: t("Operator", "Operador"), options: members, value: operator },
    usdField(),
    { name: "reference", label: t("Bank's reference", "Referencia bancaria"), optional: true, maxlength: 64 },
  ];
  const about = t(
    "It completes the trust, and the rest is contribution.",
    "Completa el fideicomiso, y el resto es aporte al fondo.",
  );
  return members.length > 0 && offer({ type: "fund_payment" }, about, { fields });
}

function operatorsPanel(fund) {
  const columns = [
    [t("Operator", "Operador"), "", (each) => h("strong", each.operator)],
    [t("Status", "Estado"), "", standing],
    [t("Contribution", "Aporte"), "number wide", (each) => money(each.contribution)],
    [t("Requirement", "Exigencia"), "number wide", (each) => money(each.requirement)],
    [
      t("Called", "A integrar"),
      "number warn",
      (each) => (each.calls.length ? money(called(each)) : h("span.muted", NOTHING)),
    ],
  ];
  const row = ({ operator }) => choosable(operator, operator === state.operator, () => change(state, { operator }));
  const tools = [
    fund?.standstill && badge("warn", `${t("Standstill through", "Sin llamados hasta el")} ${day(fund.standstill)}`),
    payment(state.operator),
  ];
  const none = t("No operator has joined the fund.", "Ningún operador se incorporó al fondo.");
  return panel("positions", t("Operators", "Operadores"), tools, table(columns, fund?.positions, none, row));
}

/** Returns the sum of an operator's open calls, added in cents so that it is exact. */
const called = (position) => position.calls.reduce((cents, call) => cents + Math.round(call.amount * 100), 0) / 100;

const eventItem = (event) => h("li", { key: event.seq }, h("div.muted", dayAndTime(event.at)), h("p", tell(event)));

function historyPanel(fund) {
  return panel(
    "history",
    t("Recalculations and defaults", "Recálculos e incumplimientos"),
    null,
    feed(fund?.history, t("None yet.", "Aún no hay."), eventItem),
  );
}

function tell(event) {
  const amount = `USD ${money(event.amount ?? event.requirement ?? event.loss)}`;
  const { month } = event;
  switch (event.type) {
    case "fund_requirement":
      return t(`The requirement for ${month} is ${amount}.`, `La exigencia de ${month} es de ${amount}.`);
    case "fund_call":
      return `${fundWord(event.kind)}: ${t(`pay ${amount} by`, `integrar ${amount} hasta el`)} ${day(event.deadline)}.`;
    case "fund_use":
      return t(
        `${amount} of the contribution covered default ${event.default_id}.`,
        `${amount} del aporte cubrieron el incumplimiento ${event.default_id}.`,
      );
    case "fund_standing":
      return `${t("Status", "Estado")}: ${fundWord(event.status)}.`;
    case "margin_correction":
      return `${t("Balance corrected", "Saldo corregido")}, ${day(event.date)}: ${money(event.was)} → ${money(event.balance)} ${event.currency}.`;
    case "fund_recalculation":
      return `${t("Recalculation for", "Recálculo de")} ${month}: ${fundWord(event.outcome)}.`;
    case "fund_default":
      return `${event.default_id}, ${event.operator}: ${t("a loss of", "pérdida de")} ${amount}; ${t("uncovered", "sin cubrir")} ${money(event.uncovered)}.`;
    default:
      return event.type;
  }
}

function statementPanels(statement, name) {
  const title = `${t("Guarantees of", "Garantías de")} ${name} · USD`;
  if (!statement) return panel("statement", title, null, loading());
  const { position, entries, notices } = statement;
  const none = t("The fund has no record of this operator yet.", "El fondo aún no tiene registros de este operador.");
  if (!position) return panel("statement", title, null, empty(none));
  const fields = [usdField(money(position.excess))];
  const tools = [
    standing(position),
    offer({ type: "withdraw_excess" }, fundWord("contribution"), { fields, enabled: position.excess > 0 }),
  ];
  const figures = facts(
    [t("Requirement", "Exigencia"), money(position.requirement)],
    [fundWord("contribution"), money(position.contribution)],
    [t("Called", "A integrar"), money(called(position)), position.calls.length ? "warn" : "muted"],
    [t("Excess", "Excedente"), money(position.excess), position.excess > 0 ? "up" : "muted"],
    [fundWord("trust"), [money(position.trust), h("span.muted.small", ` / ${money(position.trust_required)}`)]],
  );
  return h(
    "div.column",
    panel("position", title, tools, figures),
    h("div.row.reckoning", workingPanel(statement), deadlinesPanel(position)),
    h(
      "div.row.records",
      movementsPanel(entries),
      panel("told", t("Notices", "Avisos"), null, feed(notices, t("No notices.", "Sin avisos."), eventItem)),
    ),
  );
}

function workingPanel({ requirement: notice, working }) {
  const title = t("Working", "Cálculo");
  const none = t("No requirement has been worked out yet.", "Aún no se calculó la exigencia.");
  if (!working) return panel("working", title, null, empty(none));
  const part = (name, { average, base, rate, charge }) => [
    name,
    money(average),
    money(base),
    percent(rate),
    money(charge),
  ];
  const total = (name, amount) => [name, "", "", "", money(amount)];
  const rows = [
    part(t("Own and third-party margins", "Márgenes propios y de terceros"), working.parts[0]),
    part(t("CEL margins", "Márgenes CEL"), working.parts[1]),
    total(t("By the formula", "Según la fórmula"), working.formula),
    total(t("Minimum", "Mínimo"), working.minimum),
    total(t(`Requirement for ${notice.month}`, `Exigencia de ${notice.month}`), notice.requirement),
  ];
  const headings = [
    ["", ""],
    [t("Average", "Promedio"), "number"],
    [t("Rounded down", "Redondeado"), "number wide"],
    ["%", "number"],
    ["USD", "number"],
  ];
  const columns = headings.map(([heading, classes], place) => [heading, classes, (row) => row[place]]);
  const repeated = notice.days_without_balance;
  const notes = [
    notice.rate &&
      t(
        `Pesos at ${number(notice.rate)} per dollar, of ${day(notice.rate_date)}.`,
        `Pesos a ${number(notice.rate)} por dólar, del ${day(notice.rate_date)}.`,
      ),
    repeated > 0 &&
      t(
        `${repeated} business days had no balance and repeat the one before.`,
        `${repeated} días hábiles sin saldo repiten el anterior.`,
      ),
    t("Day by day: rueda fund requirement.", "Día por día: rueda fund requirement."),
  ];
  const lines = table(columns, rows, "", (row) => ({ class: row === rows.at(-1) ? "sum" : "" }));
  return panel("working", title, null, lines, h("p.muted.small.cut", notes.filter(Boolean).join(" ")));
}

function deadlinesPanel({ calls, to_restore: toRestore, bound_until: boundUntil }) {
  const rows = [
    ...calls.map((call) => [fundWord(call.kind), day(call.deadline), money(call.amount)]),
    toRestore > 0 && [fundWord("replenishment"), t("after the standstill", "tras la espera"), money(toRestore)],
    boundUntil && [t("Funds stay bound", "Fondos afectados"), day(boundUntil), NOTHING],
  ];
  const columns = [
    [t("What", "Concepto"), "", (row) => row[0]],
    [t("By", "Hasta"), "warn", (row) => row[1]],
    ["USD", "number", (row) => row[2]],
  ];
  const debit = t(
    "What is unpaid then is debited from the clearing account.",
    "Lo impago se debita entonces de la cuenta de compensación.",
  );
  const content = table(columns, rows.filter(Boolean), t("Nothing is due.", "No hay nada pendiente."));
  return panel(
    "deadlines",
    t("Deadlines", "Vencimientos"),
    null,
    content,
    calls.length > 0 && h("p.muted.small.cut", debit),
  );
}

function movementsPanel(entries) {
  const account = (name) => (name.startsWith("loss:") ? name.slice(5) : fundWord(name.split(":")[0]));
  const isInflow = ({ credit }) => /^(trust|contribution):/.test(credit);
  const columns = [
    [t("Date", "Fecha"), "muted", (entry) => day(entry.at)],
    [t("Cause", "Concepto"), "text", (entry) => h("span", { title: entry.reference }, fundWord(entry.cause))],
    [t("From", "Desde"), "text muted wide", (entry) => account(entry.debit)],
    [t("To", "Hacia"), "text muted wide", (entry) => account(entry.credit)],
    [
      "USD",
      "number",
      (entry) =>
        h("span", { class: isInflow(entry) ? "up" : "down" }, isInflow(entry) ? "+" : "−", money(entry.amount)),
    ],
  ];
  return panel(
    "movements",
    t("Movements", "Movimientos"),
    null,
    table(columns, entries, t("No movements.", "Sin movimientos."), ({ entry }) => ({ key: entry })),
  );
}
