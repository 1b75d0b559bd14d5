// The frame around the views: navigation, the clock, the state of the connection, and the keyboard.

import { dialogView, showDialog } from "./dialogs.js";
import { h, patch } from "./dom.js";
import { day, time, venueClock } from "./format.js";
import { connect, request, signOut, tellWatch } from "./link.js";
import { badge, loading, switcher } from "./parts.js";
import { change, dismiss, isMember, onRedraw, redraw, redrawNow, state } from "./state.js";
import { keepChoice } from "./views/board.js";
import { fundView } from "./views/fund.js";
import { announceNews, marketView } from "./views/market.js";
import { offeringsView } from "./views/offerings.js";
import { replayView } from "./views/replay.js";
import { signInView } from "./views/signin.js";
import { supervisionView } from "./views/supervision.js";
import { startOrder } from "./views/ticket.js";
import { tradeView } from "./views/trade.js";
import { roleName, t } from "./words.js";

function views() {
  const { me, supervision } = state.panels;
  const waiting = supervision ? supervision.pending.length + supervision.notices.length : 0;
  return [
    { name: "market", title: t("Market", "Mercado"), draw: marketView },
    isMember() && { name: "trade", title: t("Trade", "Operar"), draw: tradeView },
    !isMember() && { name: "supervision", title: t("Supervision", "Supervisión"), draw: supervisionView, waiting },
    { name: "replay", title: t("Replay", "Reproducción"), draw: replayView },
    {
      name: "offerings",
      title: t("Sales and tenders", "Ventas y licitaciones"),
      short: t("Tenders", "Licitaciones"),
      draw: offeringsView,
    },
    (isMember() || me.whole_fund) && { name: "fund", title: t("Fund", "Fondo"), draw: fundView },
  ].filter(Boolean);
}

function page() {
  if (!state.token) return [signInView(languages())];
  if (!state.panels.me || state.link === "connecting")
    return [h("div.frame", warning() ?? loading(t("Connecting…", "Conectando…")))];
  const offered = views();
  const view = offered.find(({ name }) => name === location.hash.slice(1)) ?? offered[0];
  state.view = view.name;
  const title = `${view.title} · ${state.panels.me.name} · ${state.venue.title}`;
  if (document.title !== title) document.title = title;
  keepChoice();
  announceNews();
  const content = h(`main.${view.name}`, { key: view.name, class: state.link === "live" ? "" : "stale" }, view.draw());
  return [h("div.frame", topBar(offered), warning(), content), toasts(), dialogView()];
}

function topBar(offered) {
  const { me, clock } = state.panels;
  const tab = ({ name, title, short, waiting }) =>
    h(
      "a",
      { href: `#${name}`, "aria-current": name === state.view ? "page" : null },
      short ? [h("span.wide", title), h("span.narrow", short)] : title,
      waiting > 0 && badge("count", waiting),
    );
  const live = state.link === "live";
  return h(
    "header.top",
    h("h1", h("img", { src: "icon.svg", alt: "" }), state.venue.title),
    h("nav", offered.map(tab)),
    h(
      "div.session",
      h(
        "span.link",
        { class: live ? "up" : "down" },
        h("span.wide", live ? t("Live", "En línea") : t("Offline", "Sin conexión")),
      ),
      clock && h("time", h("span.muted.wide", day(venueClock())), " ", time(venueClock())),
      h("span.user", h("strong", me.name), " ", h("span.muted.wide", me.roles.map(roleName).join(", "))),
      languages(),
      h("button.wide", { onclick: showKeys, "aria-label": t("Keyboard", "Teclado") }, "?"),
      h("button", { onclick: signOut }, t("Sign out", "Salir")),
    ),
  );
}

function languages() {
  const choose = (language) => {
    localStorage.setItem("language", language);
    change(state, { language });
  };
  return switcher(
    t("Language", "Idioma"),
    [
      ["es", "ES"],
      ["en", "EN"],
    ],
    state.language,
    choose,
  );
}

function warning() {
  const frozen = t("The figures are not current. Reconnecting…", "Los datos no están actualizados. Reconectando…");
  const texts = {
    lost: `${t("Disconnected.", "Sin conexión.")} ${frozen}`,
    unavailable: `${t("The console cannot reach the venue.", "La consola no llega al mercado.")} ${frozen}`,
    crowded: t(
      "This user has too many pages open. Close some.",
      "Este usuario tiene demasiadas páginas abiertas. Cierre algunas.",
    ),
    live:
      state.panels.clock?.stalled &&
      t(
        "The venue's clock has stopped: commands are not being processed.",
        "El reloj del mercado se detuvo: no se procesan órdenes.",
      ),
  };
  return texts[state.link] ? h("p.warning", { role: "alert" }, texts[state.link]) : null;
}

function toasts() {
  const shown = (each) =>
    h(
      "p.toast",
      { key: each.id, class: each.kind, onclick: () => dismiss(each) },
      h("strong", each.title),
      h("span", each.detail),
    );
  return h("div.toasts", { "aria-live": "polite" }, state.toasts.map(shown));
}

function showKeys() {
  const keys = [
    ["1 – 5", t("Change view", "Cambiar de vista")],
    ["/", t("Find a security", "Buscar una especie")],
    [
      "↑ ↓",
      t(
        "Move in a list; step a price by a tick or a quantity by a lot",
        "Recorrer una lista; variar un precio o una cantidad",
      ),
    ],
    [t("B, S", "C, V"), t("Buy or sell the chosen security", "Comprar o vender la especie elegida")],
    ["Enter", t("Send the order", "Enviar la orden")],
    ["← →", t("Move the replay by a second", "Mover la reproducción un segundo")],
    ["Esc", t("Leave a field or close a window", "Salir de un campo o cerrar una ventana")],
  ];
  showDialog(
    t("Keyboard", "Teclado"),
    h(
      "dl.keys",
      keys.map(([key, text]) => [h("dt", h("kbd", key)), h("dd", text)]),
    ),
  );
}

function onKey(event) {
  if (!state.panels.me || state.dialog || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input:not([type=range], [type=checkbox]), select")) {
    if (event.key === "Escape") event.target.blur();
    return;
  }
  const side = { b: "buy", c: "buy", s: "sell", v: "sell" }[event.key.toLowerCase()];
  const view = views()[Number(event.key) - 1];
  if (view) location.hash = view.name;
  else if (side && isMember()) startOrder(side);
  else if (event.key === "/") document.querySelector("input[type=search]")?.select();
  else if (event.key === "?") showKeys();
  else return;
  event.preventDefault();
}

async function start() {
  const root = document.getElementById("app");
  let drawn = [];
  Object.assign(state.venue, await request("GET", "venue"));
  const preferred = navigator.language.startsWith("es") ? "es" : "en";
  state.language = localStorage.getItem("language") ?? state.venue.language ?? preferred;
  document.title = state.venue.title;
  onRedraw(() => {
    const next = page().filter(Boolean);
    patch(root, drawn, next);
    drawn = next;
    // Setting it, even to the same value, restyles the whole page.
    if (document.documentElement.lang !== state.language) document.documentElement.lang = state.language;
    tellWatch();
  });
  addEventListener("hashchange", redrawNow);
  addEventListener("keydown", onKey);
  addEventListener("scroll", redraw, { capture: true });
  // The clock and the countdowns change with no message from the server.
  setInterval(redraw, 500);
  if (state.token) connect();
  redraw();
}

start();
