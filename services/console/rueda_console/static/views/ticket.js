// The order ticket. It knows the tick, the lot and the band, and says what it will send before it does.

import { troubleView } from "../dialogs.js";
import { h } from "../dom.js";
import { money, number, readNumber, readWhole } from "../format.js";
import { send } from "../link.js";
import { field, input, loading, panel, select, switcher } from "../parts.js";
import { bookKey, change, productOf, redrawNow, state } from "../state.js";
import { fromUnits, limitsOf, pricesOf, stepped, tickAbove, tickAt, tickBelow, toUnits } from "../ticks.js";
import { t, termName, trouble, validityName } from "../words.js";

// A price this far from the reference is more often a slip, such as a misread thousands mark, than meant.
const FAR = 0.2;
const BLANK = {
  quantity: "",
  price: "",
  kind: "limit",
  tif: "day",
  expires: "",
  minimum: "",
  shown: "",
  days: "",
  answer: null,
  doubted: null,
};
const form = { ...BLANK, side: "buy", account: "", book: null, busy: false };
const verbOf = (side) => (side === "buy" ? t("Buy", "Comprar") : t("Sell", "Vender"));

export function startOrder(side, price) {
  location.hash = "trade";
  redrawNow();
  change(form, { side, answer: null, ...(price && { price, kind: "limit" }) });
  document.querySelector(".ticket [name=quantity]")?.select();
}

/** The order as typed: `faults` stop it, and `cautions` do not, since the band may have moved when it arrives. */
function draft({ instrument, depth }) {
  const [faults, cautions] = [{}, {}];
  const format = pricesOf(instrument);
  const quantity = readWhole(form.quantity);
  const price = form.kind === "limit" ? readNumber(form.price) : null;
  const { lot, min_quantity: least } = instrument;
  if (quantity === null) faults.quantity = t("Give a whole number.", "Ingrese un número entero.");
  else if (quantity < least) faults.quantity = t(`The minimum is ${number(least)}.`, `El mínimo es ${number(least)}.`);
  else if (quantity % lot)
    faults.quantity = t(`It goes in lots of ${number(lot)}.`, `Se opera en lotes de ${number(lot)}.`);

  if (form.kind === "limit" && !(Number(price) > 0)) {
    faults.price = t(
      `Give a price, such as ${format(depth.reference_price)}.`,
      `Ingrese un precio, como ${format(depth.reference_price)}.`,
    );
  } else if (price && toUnits(price) % tickAt(instrument, toUnits(price))) {
    const [below, above] = [tickBelow, tickAbove].map((round) => format(fromUnits(round(instrument, toUnits(price)))));
    faults.price = t(
      `Off the tick: use ${below} or ${above}.`,
      `Fuera de la alteración mínima: use ${below} o ${above}.`,
    );
  } else if (price) {
    cautions.price = bandCaution(instrument, depth, Number(price));
  }
  const minimum = form.minimum.trim() ? readWhole(form.minimum) : undefined;
  if (minimum === null || minimum > quantity) faults.minimum = t("At most the quantity.", "A lo sumo la cantidad.");
  const shown = form.shown.trim() ? readWhole(form.shown) : undefined;
  if (shown === null || shown > quantity) faults.shown = t("At most the quantity.", "A lo sumo la cantidad.");
  const days = form.days.trim() ? readWhole(form.days) : state.chosen.term;
  if (days === null) faults.days = t("Give a whole number.", "Ingrese un número entero.");

  const command = {
    type: "new",
    ...state.chosen,
    account: form.account.trim(),
    side: form.side,
    quantity,
    tif: form.tif,
    term: days,
    display_quantity: shown,
  };
  Object.assign(command, price ? { price } : { order_type: "market" });
  Object.assign(command, { min_quantity: minimum, expires: form.tif === "gtd" ? form.expires : undefined });
  return { command, faults, cautions, isFar: !!price && Math.abs(price / depth.reference_price - 1) > FAR };
}

function bandCaution(instrument, depth, price) {
  const { low, high, isCollar } = limitsOf(instrument, depth);
  const [above, below] = [high && price > Number(high), low && price < Number(low)];
  const format = pricesOf(instrument);
  if (isCollar)
    return above || below
      ? t(
          "Outside the collar: a match there starts an auction.",
          "Fuera de la horquilla: un cruce allí inicia una subasta.",
        )
      : null;
  if (form.side === "buy" && above)
    return t(
      `Above the band: buy at ${format(high)} at most.`,
      `Sobre la banda: compre a ${format(high)} como máximo.`,
    );
  if (form.side === "sell" && below)
    return t(`Below the band: sell at ${format(low)} at least.`, `Bajo la banda: venda a ${format(low)} como mínimo.`);
  return null;
}

async function submit(event, book) {
  event.preventDefault();
  const { command, faults, isFar } = draft(book);
  const [fault] = Object.keys(faults);
  if (fault) return event.target.elements[fault].select();
  if (form.busy) return;
  const content = JSON.stringify(command);
  if (isFar && form.doubted !== content) return change(form, { doubted: content, answer: null });
  change(form, { busy: true, answer: null, doubted: null });
  const answer = await send(command);
  // An empty quantity keeps a second Enter from repeating the order.
  change(form, { busy: false, answer, ...(!trouble(answer) && { quantity: "", minimum: "" }) });
}

function stepper(name, step) {
  return (event) => {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    change(form, { [name]: step(direction) });
  };
}

export function ticketPanel(book) {
  const { instrument, depth } = book;
  const title = t("Order", "Orden");
  if (!instrument || !depth) return panel("ticket", title, null, loading());
  if (form.book !== bookKey(state.chosen)) Object.assign(form, BLANK, { book: bookKey(state.chosen) });
  // What was typed under one language's marks would be misread under the other's.
  if (form.language !== state.language)
    Object.assign(form, { quantity: "", price: "", minimum: "", shown: "", language: state.language });
  const accounts = state.panels.account?.accounts ?? [];

  const { rules, lot, min_quantity: least } = instrument;
  const { command, faults, cautions } = draft(book);
  const format = pricesOf(instrument);
  const units = toUnits(command.price ?? depth.reference_price);
  const stepPrice = stepper("price", (direction) => format(fromUnits(stepped(instrument, units, direction))));
  const stepQuantity = stepper("quantity", (direction) =>
    number(Math.max(least, (Math.floor(command.quantity / lot) + direction) * lot)),
  );
  const figure = (name, attributes) =>
    input(form, name, {
      class: "number",
      inputmode: "decimal",
      "aria-invalid": !!(form[name] && faults[name]),
      "aria-describedby": "ticket-hint",
      ...attributes,
    });
  const kinds = [["limit", t("Limit", "Límite")], ...(rules.market_orders ? [["market", t("Market", "Mercado")]] : [])];
  const validities = ["day", "gtd", "ioc", "fok", ...(rules.closing_cross_seconds ? ["cpx"] : [])];
  const sides = ["buy", "sell"].map((side) => [side, verbOf(side), side]);
  const problem = ["quantity", "price", "minimum", "shown", "days"].map((name) => form[name] && faults[name]).find(Boolean);
  const steps = `${t("Tick", "Alteración mínima")} ${format(fromUnits(tickAt(instrument, units)))} · ${t("Lot", "Lote")} ${number(lot)}`;
  const account = { required: true, maxlength: 64, list: "accounts" };

  return panel(
    "ticket",
    title,
    h("strong", `${instrument.symbol} ${termName(command.term ?? state.chosen.term, instrument.symbol)}`),
    h(
      "form",
      { onsubmit: (event) => submit(event, book) },
      switcher(t("Side", "Lado"), sides, form.side, (side) => change(form, { side })),
      field(t("Quantity", "Cantidad"), figure("quantity", { required: true, onkeydown: stepQuantity })),
      field(
        t("Price", "Precio"),
        figure("price", { required: true, disabled: form.kind !== "limit", onkeydown: stepPrice }),
      ),
      h(
        "p.hint",
        { id: "ticket-hint", class: problem ? "down" : cautions.price ? "warn" : "muted" },
        problem || cautions.price || steps,
      ),
      field(t("Account", "Cuenta"), input(form, "account", account)),
      field(t("Type", "Tipo"), select(form, "kind", kinds)),
      field(
        t("Validity", "Vigencia"),
        select(
          form,
          "tif",
          validities.map((tif) => [tif, validityName(tif)]),
        ),
      ),
      field(t("Least to fill", "Volumen mínimo"), figure("minimum")),
      state.panels.reference.conventions.icebergs && field(t("Shown", "Cantidad visible"), figure("shown")),
      productOf(instrument.symbol)?.term_is_tenor &&
        field(t("Days", "Plazo en días"), figure("days", { placeholder: state.chosen.term })),
      form.tif === "gtd" &&
        field(t("Expires", "Vence"), input(form, "expires", { type: "date", required: true }), "whole"),
      h(
        "datalist",
        { id: "accounts" },
        accounts.map((value) => h("option", { value })),
      ),
      h("p.total", h("span.muted", t("Amount", "Monto")), amountOf(command, instrument)),
      h(
        `button.send.${form.side}`,
        { type: "submit", disabled: state.link !== "live", "aria-busy": form.busy },
        summary(command, instrument),
      ),
      outcome(command, depth, format),
    ),
  );
}

function amountOf({ quantity, price }, instrument) {
  const product = productOf(instrument.symbol);
  const each = product && Number(product.fixed) + price * product.per_point;
  return `${money(quantity && price && product ? quantity * each : null)} ${instrument.currency}`;
}

function summary({ side, quantity, price, account }, instrument) {
  const at =
    form.kind === "market" ? t("at market", "a mercado") : price && `${t("at", "a")} ${pricesOf(instrument)(price)}`;
  const words = [quantity && number(quantity), instrument.symbol, quantity && at, account && `· ${account}`];
  return [verbOf(side), ...words].filter(Boolean).join(" ");
}

function outcome(command, depth, format) {
  if (form.doubted === JSON.stringify(command)) {
    const reference = format(depth.reference_price);
    const words = t(
      `That is far from the reference price, ${reference}. Send again to confirm.`,
      `Está lejos del precio de referencia, ${reference}. Envíe de nuevo para confirmar.`,
    );
    return troubleView([words, ""]);
  }
  const { answer } = form;
  if (!answer) return null;
  const problem = trouble(answer);
  return problem
    ? troubleView(problem)
    : h("p.success", { role: "status" }, t(`Order ${answer.order} accepted.`, `Orden ${answer.order} aceptada.`));
}
