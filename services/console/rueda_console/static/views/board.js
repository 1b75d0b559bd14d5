// The board: a line for each book.

import { h, remembered } from "../dom.js";
import { brief, changeOf, NOTHING } from "../format.js";
import {
  choosable,
  empty,
  frame,
  input,
  line,
  loading,
  panel,
  phaseBadge,
  phaseCountdown,
  switcher,
} from "../parts.js";
import { bookKey, change, instrumentOf, sameBook, state } from "../state.js";
import { pricesOf } from "../ticks.js";
import { phaseTitle, t, termName } from "../words.js";

const SPARE_LINES = 5;
const look = { search: "", allTerms: false };
const [lines, widths] = [new Map(), new Map()];

export function choose({ symbol, term }) {
  if (sameBook(state.chosen, { symbol, term })) return;
  sessionStorage.setItem("chosen", JSON.stringify({ symbol, term }));
  change(state, { chosen: { symbol, term } });
}

/** Some listed book is always chosen: the last one, or else the first. */
export function keepChoice() {
  const instruments = state.panels.reference?.instruments;
  state.chosen ??= JSON.parse(sessionStorage.getItem("chosen"));
  if (!instruments || instrumentOf(state.chosen?.symbol)) return;
  const [first] = Object.values(instruments);
  state.chosen = first ? { symbol: first.symbol, term: first.rules.standard_term } : null;
}

function shownRows() {
  const wanted = look.search.trim().toLowerCase();
  const places = new Map(Object.keys(state.panels.reference.instruments).map((symbol, place) => [symbol, place]));
  const isShown = (row) => {
    const { name, rules } = instrumentOf(row.symbol);
    const inTerm = look.allTerms || row.term === rules.standard_term || sameBook(row, state.chosen);
    return inTerm && (!wanted || `${row.symbol} ${name ?? ""}`.toLowerCase().includes(wanted));
  };
  const rows = [...state.board.values()].filter((row) => places.has(row.symbol) && isShown(row));
  return rows.sort((one, other) => places.get(one.symbol) - places.get(other.symbol) || other.term - one.term);
}

function columnsOf(kind) {
  const price = (row, value) => pricesOf(instrumentOf(row.symbol))(value);
  const changed = (row) => {
    const { text, tone } = changeOf(row.last, row.previous_close);
    return h("span", { class: tone }, text);
  };
  const dot = (row) => h("i.dot", { class: row.phase, title: phaseTitle(row.phase) });
  const name = (row) => [dot(row), h("strong", row.symbol), h("span.muted.small", ` ${termName(row.term, row.symbol)}`)];
  const full = kind === "full";
  return [
    [t("Security", "Especie"), "name", name],
    [t("Last", "Último"), "number price", (row) => price(row, row.last)],
    [t("Change", "Var."), `number change ${kind === "brief" ? "" : "wide"}`, changed],
    full && [t("Size", "Cant."), "number size muted wide", (row) => brief(row.bid?.quantity)],
    full && [t("Bid", "Compra"), "number price up", (row) => price(row, row.bid?.price)],
    full && [t("Offer", "Venta"), "number price down", (row) => price(row, row.offer?.price)],
    full && [t("Size", "Cant."), "number size muted wide", (row) => brief(row.offer?.quantity)],
    full && [t("Volume", "Volumen"), "number size wide", (row) => brief(row.volume)],
    kind !== "brief" && [t("Session", "Sesión"), `phase ${full ? "wide" : ""}`, (row) => phaseBadge(row.phase)],
    kind !== "brief" && [t("Left", "Resta"), "number left muted wide", (row) => phaseCountdown(row) || NOTHING],
  ];
}

function placesInSight() {
  const list = document.querySelector(".board .content");
  const height = list?.querySelector("tbody tr")?.offsetHeight;
  if (!height) return [0, Infinity];
  return [list.scrollTop / height - SPARE_LINES, (list.scrollTop + list.clientHeight) / height + SPARE_LINES];
}

function rowsView(kind) {
  const { reference } = state.panels;
  if (!reference) return loading();
  if (!Object.keys(reference.instruments).length)
    return empty(t("No security is listed.", "No hay especies listadas."));
  if (!state.board.size) return loading();
  const [rows, columns] = [shownRows(), columnsOf(kind)];
  if (!rows.length) return empty(t("No security matches.", "Ninguna especie coincide."));
  const [first, last] = placesInSight();
  const drawn = rows.map((row, place) => {
    const isChosen = sameBook(row, state.chosen);
    // A line that is out of sight keeps its figures until it is scrolled to, so a long board costs no more than a short.
    const figures = place < first || place > last ? [null, null] : [row, kind === "brief" || phaseCountdown(row)];
    const inputs = [isChosen, kind, state.language, reference, ...figures];
    const attributes = () => choosable(bookKey(row), isChosen, () => choose(row));
    return remembered(lines, bookKey(row), inputs, () => line(columns, row, attributes()));
  });
  return frame(columns, drawn, {
    "--digits": remembered(widths, "price", [reference], () => longestPrice(reference)),
  });
}

/** The columns are fixed, so that they stay still while figures change, and so must fit any listed price. */
function longestPrice({ instruments }) {
  return Math.max(
    8,
    ...Object.values(instruments).map((each) => pricesOf(each)(Math.ceil(each.previous_close * 1.2)).length),
  );
}

/** `kind` is "full", "phases" or "brief". */
export function boardPanel(kind) {
  const toList = (event) => {
    if (!["Enter", "ArrowDown"].includes(event.key) || !state.panels.reference) return;
    event.preventDefault();
    const [first] = shownRows();
    const rows = [...event.target.closest("section").querySelectorAll("tbody tr")];
    rows.find((row) => row.querySelector("strong").textContent === first?.symbol)?.focus();
  };
  const find = t("Find", "Buscar");
  const terms = [
    [false, t("Standard", "Estándar")],
    [true, t("All terms", "Todos")],
  ];
  const tools = [
    kind !== "brief" && switcher(t("Terms", "Plazos"), terms, look.allTerms, (allTerms) => change(look, { allTerms })),
    input(look, "search", { type: "search", placeholder: `${find}  /`, "aria-label": find, onkeydown: toList }),
  ];
  return panel("board", t("Board", "Pizarra"), tools, rowsView(kind));
}
