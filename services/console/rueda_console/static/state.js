// All that the page knows. Views read it, and whatever changes it calls `redraw`.

export const state = {
  venue: { title: "Rueda" },
  language: "es",
  token: sessionStorage.getItem("token"),
  // "connecting", "live", "lost", "unavailable" or "crowded".
  link: "connecting",
  view: "market",
  // The chosen book, as {symbol, term}.
  chosen: null,
  onlySymbol: false,
  tender: null,
  operator: null,
  // The latest of each panel that the server sends.
  panels: {},
  // Rows by book, and the chosen book's candles by minute.
  board: new Map(),
  candles: new Map(),
  dialog: null,
  toasts: [],
};

let draw = () => {};
let scheduled = false;

export function onRedraw(action) {
  draw = action;
}

/** Asks for the page to be drawn. However many changes come, it is drawn at most once a frame. */
export function redraw() {
  if (scheduled) return;
  scheduled = true;
  requestAnimationFrame(redrawNow);
}

export function redrawNow() {
  scheduled = false;
  draw();
}

export function change(target, changes) {
  Object.assign(target, changes);
  redraw();
}

export const bookKey = (book) => `${book.symbol} ${book.term}`;
export const sameBook = (one, other) => !!one && !!other && one.symbol === other.symbol && one.term === other.term;
const listedIn = (table, symbol) => (table && Object.hasOwn(table, symbol) ? table[symbol] : undefined);
export const instrumentOf = (symbol) => listedIn(state.panels.reference?.instruments, symbol);
export const productOf = (symbol) => listedIn(state.panels.reference?.products, symbol);
export const isMember = () => state.panels.me.roles.includes("member");
export const may = (command) => state.panels.me.may.includes(command);

/** Returns the venue's time in milliseconds. Between the server's readings it runs on, for two seconds at most. */
export function venueNow() {
  const { clock } = state.panels;
  return clock ? Date.parse(clock.now) + Math.min(performance.now() - clock.received, 2000) * clock.speed : null;
}

export function toast(kind, title, detail = "") {
  const shown = { kind, title, detail, id: Math.random() };
  change(state, { toasts: [...state.toasts.slice(-2), shown] });
  setTimeout(() => dismiss(shown), kind === "bad" ? 12_000 : 4000);
}

export function dismiss(shown) {
  change(state, { toasts: state.toasts.filter((each) => each !== shown) });
}
