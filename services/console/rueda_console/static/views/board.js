// The board: a line for each book.

import { h, remembered } from "../dom.js";
import { fit, measure, stacked } from "../fitting.js";
import { brief, changeOf, NOTHING } from "../format.js";
import {
  anyTime,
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
import { priceIn, pricesOf } from "../ticks.js";
import { PHASES, phaseTitle, t, termName } from "../words.js";

const SPARE_LINES = 5;
// The columns of each kind of board, and those that it gives up on a narrow screen, first to last.
const KINDS = {
  full: {
    names: ["name", "last", "change", "size", "bid", "offer", "volume", "phase", "left"],
    spare: ["phase", "volume", "size", "change", "left", "last", "bid", "offer"],
  },
  phases: { names: ["name", "last", "change", "phase", "left"], spare: ["change", "last", "phase", "left"] },
  brief: { names: ["name", "last", "change"], spare: ["change", "last"] },
};
const PHONE = matchMedia("(width <= 720px)");
const look = { search: "", allTerms: false, room: Infinity };
const lines = new Map();
const layouts = new Map();
const roomWatcher = new ResizeObserver(([{ contentRect }]) => {
  if (contentRect.width) change(look, { room: contentRect.width });
});

export function choose({ symbol, term }) {
  if (sameBook(state.chosen, { symbol, term })) return;
  sessionStorage.setItem("chosen", JSON.stringify({ symbol, term }));
  change(state, { chosen: { symbol, term } });
}

/** Keeps some listed book chosen: the one chosen before, or else the first on the board. */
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

/**
 * Returns every column that a board can have.
 * Each is as wide as its `sample`, the widest thing that it may show, so it stays still while figures change.
 */
function allColumns(instruments) {
  const column = (name, heading, classes, cell, sample) => ({ name, heading, classes, cell, sample });
  const samples = (texts) => () => stacked(texts);

  const title = (dot, symbol, term) => [dot, h("strong", symbol), h("span.term.muted.small", " ", term)];
  const dot = (row) => h("i.dot", { class: row.phase, title: phaseTitle(row.phase) });
  const titleOf = (row) => title(dot(row), row.symbol, termName(row.term, row.symbol));
  const anyTitle = () => title(h("i.dot"), stacked(instruments.map((each) => each.symbol)), stacked(["24hs", "120D"]));

  const anyPrice = samples(instruments.map((each) => pricesOf(each)(Math.ceil(each.previous_close * 1.2))));

  const changeCell = (row) => {
    const { text, tone } = changeOf(row.last, row.previous_close);
    return h("span", { class: tone }, text);
  };
  const anyChange = samples([changeOf(1.1, 1).text]);
  const anySize = samples([brief(999_000), brief(999e6)]);
  const anyPhase = () => h("span.badge", stacked(PHASES.map(phaseTitle)));
  const anyCountdown = samples(["00:00:00", "00 d 00 h", anyTime()]);

  return [
    column("name", t("Security", "Especie"), "", titleOf, anyTitle),
    column("last", t("Last", "Último"), "number", (row) => priceIn(row, row.last), anyPrice),
    column("change", t("Change", "Var."), "number", changeCell, anyChange),
    column("size", t("Size", "Cant."), "number muted", (row) => brief(row.bid?.quantity), anySize),
    column("bid", t("Bid", "Compra"), "number up", (row) => priceIn(row, row.bid?.price), anyPrice),
    column("offer", t("Offer", "Venta"), "number down", (row) => priceIn(row, row.offer?.price), anyPrice),
    column("size", t("Size", "Cant."), "number muted", (row) => brief(row.offer?.quantity), anySize),
    column("volume", t("Volume", "Volumen"), "number", (row) => brief(row.volume), anySize),
    column("phase", t("Session", "Sesión"), "", (row) => phaseBadge(row.phase), anyPhase),
    column("left", t("Left", "Resta"), "number muted", (row) => phaseCountdown(row) || NOTHING, anyCountdown),
  ];
}

/** Returns the columns that fit the panel, and the attributes that give them their widths. */
function layoutOf(kind, reference) {
  const { names, spare } = KINDS[kind];
  const measured = remembered(layouts, "measured", [reference, state.language, PHONE.matches], () =>
    measure(allColumns(Object.values(reference.instruments))),
  );
  return remembered(layouts, "fitted", [measured, kind, look.room], () => {
    const wanted = measured.filter((column) => names.includes(column.name));
    const shown = fit(wanted, spare, look.room);
    return {
      columns: shown.map(({ name, heading, classes, cell }) => [heading, `${name} ${classes}`, cell]),
      widths: Object.fromEntries(shown.map(({ name, width }) => [`--${name}`, `${width}px`])),
    };
  });
}

function watchRoom(table) {
  roomWatcher.disconnect();
  roomWatcher.observe(table);
}

/** Returns the first and the last place of the lines that are on screen, with a few to spare at each end. */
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
  const rows = shownRows();
  const { columns, widths } = layoutOf(kind, reference);
  if (!rows.length) return empty(t("No security matches.", "Ninguna especie coincide."));
  const [first, last] = placesInSight();
  const drawn = rows.map((row, place) => {
    const isChosen = sameBook(row, state.chosen);
    // A line that is out of sight keeps its figures until it is scrolled to, so a long board costs no more than a short.
    const isInSight = place >= first && place <= last;
    const countdown = isInSight && kind !== "brief" ? phaseCountdown(row) : null;
    const inputs = [isChosen, columns, isInSight ? row : null, countdown];
    const attributes = () => choosable(bookKey(row), isChosen, () => choose(row));
    return remembered(lines, bookKey(row), inputs, () => line(columns, row, attributes()));
  });
  return frame(columns, drawn, { ...widths, mounted: watchRoom });
}

/** Draws the board. `kind` is "full", "phases" or "brief". */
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
