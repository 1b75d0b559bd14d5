// The pieces that every view is made of.

import { h } from "./dom.js";
import { countdown, NOTHING } from "./format.js";
import { change, state } from "./state.js";
import { phaseTitle, t, termName } from "./words.js";

export function panel(name, title, tools, ...content) {
  return h(
    `section.panel.${name}`,
    { key: name, "aria-label": title },
    h("header", h("h2", title), h("div.tools", tools)),
    h("div.content", content),
  );
}

export const empty = (text) => h("p.empty", text);
export const loading = (text = t("Loading…", "Cargando…")) => h("p.empty.loading", { role: "status" }, text);
export const badge = (tone, text) => h("span.badge", { class: tone, title: text }, text);

/**
 * Draws a table, or says that it is loading or empty.
 * A column is `[heading, classes, cell]`; the class `number` aligns figures, and `wide` is dropped on a narrow screen.
 * `rows` is null while they load. `attributes` gives each row's, with its `key`.
 */
export function table(columns, rows, whenEmpty, attributes = () => ({})) {
  if (!rows) return loading();
  if (!rows.length) return empty(whenEmpty);
  return frame(
    columns,
    rows.map((row, place) => line(columns, row, attributes(row), place)),
  );
}

export function frame(columns, lines, attributes = {}) {
  const headings = columns
    .filter(Boolean)
    .map(([heading, classes]) => h("th", { class: classes, scope: "col" }, heading));
  return h("table", attributes, h("thead", h("tr", headings)), h("tbody", lines));
}

export function line(columns, row, attributes, place) {
  const cells = columns.filter(Boolean).map(([, classes, cell]) => h("td", { class: classes }, cell(row, place)));
  return h("tr", attributes, cells);
}

/** Draws a list with the class `kind`, or says that it is loading or empty. `items` is null while they load. */
export function feed(items, whenEmpty, item, kind = "feed") {
  if (!items) return loading();
  return items.length ? h(`ul.${kind}`, items.map(item)) : empty(whenEmpty);
}

/** Draws a symbol with its term after it, for a table's cell. */
export function bookName({ symbol, term }, termClasses = "") {
  const termNote = term != null && h("span.muted.small", { class: termClasses }, ` ${termName(term, symbol)}`);
  return [h("strong", symbol ?? NOTHING), termNote];
}

/** Returns the attributes of a row that is chosen by a click, or by the arrow keys once its table has the focus. */
export function choosable(key, isChosen, choose) {
  const onkeydown = (event) => {
    const row = event.currentTarget;
    const rows = row.parentElement;
    const next = {
      ArrowDown: row.nextSibling,
      ArrowUp: row.previousSibling,
      Home: rows.firstChild,
      End: rows.lastChild,
    };
    if (event.target !== row || !(event.key in next)) return;
    event.preventDefault();
    next[event.key]?.focus();
  };
  return { key, class: "choosable", "aria-current": isChosen, tabindex: isChosen ? 0 : -1, onfocus: choose, onkeydown };
}

/** Draws labelled figures, each `[label, value, tone]`. */
export function facts(...entries) {
  const shown = entries.filter(Boolean);
  return h(
    "dl.facts",
    shown.map(([label, value, tone]) => h("div", h("dt", label), h("dd", { class: tone }, value))),
  );
}

/** Draws buttons for one choice among a few, each `[value, label, classes]`. */
export function switcher(label, options, current, choose) {
  const option = ([value, text, classes]) =>
    h(
      "button",
      { type: "button", class: classes, "aria-pressed": value === current, onclick: () => choose(value) },
      text,
    );
  return h("div.switcher", { role: "group", "aria-label": label }, options.map(option));
}

export const field = (label, control, classes = "") => h("label.field", { class: classes }, h("span", label), control);

/** Draws an input that shows, and writes to, `target[name]`. */
export function input(target, name, attributes = {}) {
  const oninput = (event) => change(target, { [name]: event.target.value });
  return h("input", { name, value: target[name] ?? "", autocomplete: "off", oninput, ...attributes });
}

export function select(target, name, options, attributes = {}) {
  const onchange = (event) => change(target, { [name]: event.target.value });
  const choices = options.map(([value, text]) => h("option", { value }, text));
  return h("select", { name, value: target[name], onchange, ...attributes }, choices);
}

/** Draws a button that is off while the page is disconnected, since nobody should act on figures that have stopped. */
export function action(text, onclick, classes = "", enabled = true) {
  return h("button", { type: "button", class: classes, onclick, disabled: !enabled || state.link !== "live" }, text);
}

const PHASE_TONES = {
  continuous: "up",
  closed: "muted",
  halted: "down",
  suspended: "down",
  publication: "info",
  closing_cross: "info",
};

export const phaseBadge = (phase) => badge(PHASE_TONES[phase] ?? "warn", phaseTitle(phase));

/** Returns what replaces a call's countdown at zero, since it ends at a secret moment after its announced end. */
export const anyTime = () => t("any time", "por cerrar");

export function phaseCountdown(row) {
  const left = countdown(row.until);
  return left === "00:00" && row.phase.endsWith("auction") ? anyTime() : left;
}
