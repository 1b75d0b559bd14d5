// The market view, and the announcements that the trader's view shows too.

import { h } from "../dom.js";
import { countdown, number, time } from "../format.js";
import { badge, empty, loading, panel } from "../parts.js";
import { state, toast } from "../state.js";
import { priceIn } from "../ticks.js";
import { t, termName } from "../words.js";
import { boardPanel } from "./board.js";
import { callPanel, chartPanel, depthPanel, liveBook, liveHeading, tapePanel } from "./book.js";

export function marketView() {
  const book = liveBook();
  return [
    h("div.column", boardPanel("full"), newsPanel()),
    h(
      "div.column",
      liveHeading(book),
      h("div.row.charts", chartPanel(book), callPanel(book)),
      h("div.row.lists", depthPanel(book), tapePanel(book)),
    ),
  ];
}

function messages() {
  const { news, messages: own } = state.panels;
  if (!news || !own) return null;
  const all = [...news.messages, ...own.map((message) => ({ ...message, isOwn: true }))];
  return all.sort((one, other) => Date.parse(other.at) - Date.parse(one.at));
}

const messageKey = (message) => `${message.at} ${message.seq} ${message.isOwn}`;
let lastSeen;

/** Shows a message that comes while the page is open as a toast, in whichever view is up. */
export function announceNews() {
  const all = messages();
  if (!all) return;
  const latest = all.length ? messageKey(all[0]) : null;
  if (latest && lastSeen !== undefined && latest !== lastSeen && all[0].by !== state.panels.me.name) {
    toast("info", t(`Message from ${all[0].by}`, `Mensaje de ${all[0].by}`), all[0].text);
  }
  lastSeen = latest;
}

export function newsPanel() {
  const all = messages();
  const title = t("Messages and oficializaciones", "Mensajes y oficializaciones");
  if (!all) return panel("news", title, null, loading());
  const held = state.panels.news.officializations.map((each) => {
    const terms = `${number(each.quantity)} ${t("at", "a")} ${priceIn(each)}`;
    return h(
      "li",
      { key: `${each.symbol} ${each.term} ${each.number}` },
      h("div", badge("warn", "Oficialización"), h("span.countdown", countdown(each.until))),
      h(
        "p",
        h("strong", `${each.symbol} ${termName(each.term, each.symbol)}`),
        ` ${terms}. `,
        h("span.muted", t("Open to better prices.", "Abierta a mejores precios.")),
      ),
    );
  });
  const told = all.map((message) =>
    h(
      "li",
      { key: messageKey(message) },
      h(
        "div.muted",
        time(message.at),
        h("span", message.by),
        message.isOwn && badge("info", t("to you", "para usted")),
      ),
      h("p", message.text),
    ),
  );
  const content =
    held.length + told.length ? h("ul.feed", held, told) : empty(t("Nothing announced today.", "Sin anuncios hoy."));
  return panel("news", title, null, content);
}
