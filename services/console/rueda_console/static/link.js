// The way to the server: requests, commands, and a socket that reconnects by itself.

import { bookKey, change, redraw, state } from "./state.js";

const SIGNED_OUT = 4401;
const LINKS = { 4429: "crowded", 4503: "unavailable" };
// The server sends the clock every second, so this much silence means that the connection has died unnoticed.
const SILENCE_MS = 12_000;

let socket = null;
let failures = 0;
let watched = "";
let silence;

/** Gives the server's answer, or `{error}`. It never throws. */
export async function request(method, path, { query, body } = {}) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${state.token}` };
  try {
    const address = `api/${path}${query ? `?${new URLSearchParams(query)}` : ""}`;
    const response = await fetch(address, { method, headers, body: body && JSON.stringify(body) });
    const answer = response.status === 413 ? { error: "too_large" } : await response.json();
    if (answer?.error === "signed_out") forgetSession(true);
    return answer;
  } catch {
    return { error: "unreachable" };
  }
}

const unanswered = new Map();

/** A command whose fate is unknown keeps its id, so sending it again can never double it. */
export async function send(command) {
  const content = JSON.stringify(command);
  const id = unanswered.get(content) ?? `web-${randomHex(5)}`;
  const answer = await request("POST", "commands", { body: { ...command, id } });
  if (["no_answer", "unreachable"].includes(answer.error)) {
    unanswered.set(content, id);
    return { error: "no_answer" };
  }
  if (!answer.error) unanswered.delete(content);
  return answer;
}

function randomHex(bytes) {
  return [...crypto.getRandomValues(new Uint8Array(bytes))].map((n) => n.toString(16).padStart(2, "0")).join("");
}

export function beginSession(token) {
  sessionStorage.setItem("token", token);
  change(state, { token });
  connect();
}

export async function signOut() {
  socket.onclose = null;
  await request("DELETE", "session");
  forgetSession(false);
}

/** Loading the page anew leaves nothing of this user for the next. */
function forgetSession(expired) {
  sessionStorage.clear();
  if (expired) sessionStorage.setItem("expired", "1");
  location.reload();
}

export function connect() {
  const address = new URL("api/live", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  socket = new WebSocket(address);
  socket.onopen = () => {
    socket.send(state.token);
    watched = "";
    tellWatch();
  };
  socket.onmessage = (message) => {
    expectWord();
    receive(JSON.parse(message.data));
  };
  socket.onclose = ({ code }) => lose(code);
  expectWord();
}

function expectWord() {
  clearTimeout(silence);
  silence = setTimeout(lose, SILENCE_MS);
}

function lose(code) {
  clearTimeout(silence);
  socket.onopen = socket.onclose = socket.onmessage = null;
  socket.close();
  if (code === SIGNED_OUT) return forgetSession(true);
  change(state, { link: LINKS[code] ?? "lost" });
  setTimeout(connect, Math.min(250 * 2 ** failures++, 3000) * (1 + Math.random() / 4));
}

/** Tells the server what is on screen, if that has changed. */
export function tellWatch() {
  const { view, chosen, onlySymbol, tender, operator } = state;
  const watch = JSON.stringify({ view, ...chosen, only_symbol: onlySymbol, tender, operator });
  if (socket?.readyState === WebSocket.OPEN && watch !== watched) socket.send((watched = watch));
}

function receive({ new_board: newBoard, board, new_candles: newCandles, candles, ...panels }) {
  if (newBoard) {
    state.board.clear();
    state.link = "live";
    state.panels.book = null;
    failures = 0;
  }
  for (const row of board ?? []) state.board.set(bookKey(row), row);
  if (newCandles) state.candles.clear();
  for (const candle of candles ?? []) state.candles.set(candle[0], candle);
  if (newCandles || candles?.length) state.candlesVersion++;
  if (panels.clock && state.link === "connecting") state.link = "live";
  if (panels.clock) panels.clock.received = performance.now();
  Object.assign(state.panels, panels);
  redraw();
}
