// Replay: a day is verified against the log, and then any instant of a book can be seen as the market saw it.

import { h } from "../dom.js";
import { clockOf, msOfDay, number } from "../format.js";
import { request } from "../link.js";
import { badge, empty, field, input, loading, phaseBadge, select } from "../parts.js";
import { bookKey, change, state } from "../state.js";
import { errorText, t, termName } from "../words.js";
import { callPanel, chartPanel, depthPanel, heading, tapePanel } from "./book.js";

const MARGIN_MS = 60_000;
const AFTER_CLOSE_MS = 20 * 60_000;
// `days` is the first and the last day on the log: undefined until they are asked for, and null until they come.
// `about` is the server's account of the chosen day, and `shown` is the chosen book at one instant of it.
const replay = { days: undefined, date: "", about: null, book: "", ms: 0, shown: null, candles: [], fetching: false };

async function begin() {
  replay.days = null;
  const days = await request("GET", "replay/days");
  if (!Array.isArray(days)) return change(replay, { about: days ?? { error: "no_such_day" } });
  replay.days = days;
  load(replay.date || days[1]);
}

/** Has the server replay a day, and waits until it is ready, unless another day is chosen meanwhile. */
async function load(date) {
  const attempt = { state: "preparing" };
  change(replay, { date, about: attempt, shown: null });
  let about = await request("POST", "replay", { query: { date } });
  while (about.state === "preparing" && replay.about === attempt) {
    await new Promise((resolve) => setTimeout(resolve, 300));
    about = await request("GET", "replay", { query: { date } });
  }
  if (replay.about !== attempt) return;
  change(replay, { about });
  if (about.state !== "ready") return;
  about.books = Object.keys(about.instruments).flatMap((listed) =>
    about.books.filter(([symbol]) => symbol === listed).map(([symbol, term]) => ({ symbol, term })),
  );
  const keys = about.books.map(bookKey);
  replay.ms = span()[1];
  if (keys.length)
    showBook([replay.book, state.chosen && bookKey(state.chosen)].find((key) => keys.includes(key)) ?? keys[0]);
}

/** Returns the slider's ends in milliseconds of the day: from just before the open to just after the close, or less. */
function span() {
  const { day, last_ms: lastMs } = replay.about;
  const last = Math.min(Math.ceil(lastMs / 1000) * 1000, 86_399_000);
  if (!day.hours) return [0, last];
  const first = Math.max(0, msOfDay(day.hours.open) - MARGIN_MS);
  return [first < last ? first : 0, Math.min(last, msOfDay(day.hours.close) + AFTER_CLOSE_MS)];
}

const asked = () => ({ date: replay.date, ...replay.about.books.find((book) => bookKey(book) === replay.book) });

async function showBook(book) {
  change(replay, { book, shown: null, candles: [] });
  const { about } = replay;
  seek(replay.ms);
  const candles = await request("GET", "replay/candles", { query: asked() });
  if (replay.book === book && replay.about === about && !candles.error) change(replay, { candles });
}

/** Shows the book at an instant. It makes one request at a time, for the latest, so a drag never builds a queue. */
async function seek(ms) {
  const [first, last] = span();
  change(replay, { ms: Math.min(Math.max(ms, first), last) });
  if (replay.fetching) return;
  replay.fetching = true;
  const { about, book, ms: wanted } = replay;
  const shown = await request("GET", "replay/book", { query: { ...asked(), ms: wanted } });
  replay.fetching = false;
  if (replay.about === about && shown.error) return change(replay, { about: shown });
  if (replay.about === about && replay.book === book) change(replay, { shown: { ...shown, ms: wanted } });
  if (replay.about.books?.length && (replay.about !== about || replay.book !== book || replay.ms !== wanted))
    seek(replay.ms);
}

function verdict({ verified, finished, events, digest, difference }) {
  if (!verified) {
    const words = t(
      "Replaying this day does not give the events that were published.",
      "Reproducir este día no da los eventos que se publicaron.",
    );
    return h(
      "p.verdict",
      { role: "alert" },
      badge("down", t("Does not match", "No coincide")),
      h("span", difference ?? words),
    );
  }
  const count =
    events == null
      ? t("Every event", "Todos los eventos")
      : t(`All ${number(events)} events`, `Los ${number(events)} eventos`);
  return h(
    "p.verdict",
    { role: "status" },
    badge("up", finished ? t("Verified", "Verificado") : t("Verified so far", "Verificado hasta ahora")),
    h("span", `${count} ${t("replayed exactly as published.", "se reprodujeron tal como se publicaron.")}`),
    digest && h("code.muted", { title: `SHA-256 ${digest}` }, digest.slice(0, 16)),
  );
}

function controls() {
  const { about, days } = replay;
  const books = about?.books ?? [];
  const dates = { type: "date", min: days?.[0], max: days?.[1] };
  dates.onchange = ({ target }) => target.value && target.validity.valid && load(target.value);
  const again = () => (days ? load(replay.date) : begin());
  const choices = books.map((book) => [bookKey(book), `${book.symbol} ${termName(book.term, book.symbol)}`]);
  return h(
    "section.panel.controls",
    h(
      "div.choices",
      field(t("Day", "Día"), input(replay, "date", dates)),
      books.length > 0 &&
        field(
          t("Book", "Libro"),
          select(replay, "book", choices, { onchange: (event) => showBook(event.target.value) }),
        ),
      about &&
        about.state !== "preparing" &&
        !about.finished &&
        h("button", { onclick: again }, t("Load again", "Actualizar")),
      about?.state === "ready" && verdict(about),
    ),
    books.length > 0 && slider(),
  );
}

function slider() {
  const [min, max] = span();
  const instant = t("Instant", "Instante");
  const jump = (seconds, text) => h("button", { onclick: () => seek(replay.ms + seconds * 1000) }, text);
  const range = {
    type: "range",
    min,
    max,
    step: 1000,
    value: replay.ms,
    "aria-label": instant,
    "aria-valuetext": clockOf(replay.ms),
  };
  return h(
    "div.slider",
    h("output", clockOf(replay.ms)),
    h("div.switcher", jump(-60, "−1 min"), jump(-1, "−1 s"), jump(1, "+1 s"), jump(60, "+1 min")),
    h(
      "div.track",
      h("span.muted.small", clockOf(min).slice(0, 5)),
      h("input", { ...range, oninput: (event) => seek(Number(event.target.value)) }),
      h("span.muted.small", clockOf(max).slice(0, 5)),
    ),
  );
}

function body() {
  const { about, shown } = replay;
  const notice = (content) => h("section.panel.notice", content);
  if (!about || about.state === "preparing")
    return notice(loading(t("Reading the log and replaying the day…", "Leyendo el registro y reproduciendo el día…")));
  if (about.error) return notice(empty(errorText(about.error)));
  if (about.state === "failed")
    return notice(empty(`${t("The day could not be read.", "No se pudo leer el día.")} ${about.text ?? ""}`));
  if (!about.books.length) return notice(empty(t("No book was open that day.", "Ese día no hubo libros abiertos.")));
  if (shown && !shown.depth) return notice(empty(t("The book did not exist yet.", "El libro aún no existía.")));
  // A minute's candle shows once the minute is over, so nothing on screen is from after the instant.
  const candles = replay.candles.filter(([start]) => msOfDay(start) + 60_000 <= shown?.ms);
  const { symbol, term } = asked();
  const book = { ...shown, instrument: about.instruments[symbol], candles, now: shown?.ms };
  return [
    heading(book, h("span.muted", termName(term, symbol)), shown && phaseBadge(shown.depth.phase)),
    h(
      "div.row.past",
      h("div.row.charts", chartPanel(book), callPanel(book)),
      h("div.column.ladder", depthPanel(book), tapePanel(book)),
    ),
  ];
}

export function replayView() {
  if (replay.days === undefined) begin();
  return h("div.column", controls(), body());
}
