// The way to the server: requests, commands, and a socket that reconnects by itself.

import { bookKey, change, redraw, state } from "./state.js";

// The codes with which the server closes a socket, and the state of the link that each of the others stands for.
const SIGNED_OUT = 4401;
const LINKS = { 4429: "crowded", 4503: "unavailable" };
// The server sends the clock every second, so this much silence means that the connection has died unnoticed.
const SILENCE_MS = 12_000;

let socket = null;
let failures = 0;
let watched = "";
let silence;

/** Calls the server's API, and returns its answer or `{error}`. It never throws. */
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

/** Sends a command and returns its answer. One whose fate is unknown keeps its id, so a resend cannot double it. */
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

/** Drops the token and loads the page anew, which leaves nothing of this user for the next. */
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
    restartSilenceTimer();
    receive(JSON.parse(message.data));
  };
  socket.onclose = ({ code }) => lose(code);
  restartSilenceTimer();
}

function restartSilenceTimer() {
  clearTimeout(silence);
  silence = setTimeout(lose, SILENCE_MS);
}

function lose(code) {
  clearTimeout(silence);
  socket.onopen = socket.onclose = socket.onmessage = null;
  socket.close();
  if (code === SIGNED_OUT) return forgetSession(true);
  change(state, { link: LINKS[code] ?? "lost" });
  // The random part keeps every page from reconnecting at the same instant.
  setTimeout(connect, Math.min(250 * 2 ** failures, 3000) * (1 + Math.random() / 4));
  failures += 1;
}

/** Tells the server what is on screen, if that has changed. */
export function tellWatch() {
  const { view, chosen, onlySymbol, tender, operator } = state;
  const watch = JSON.stringify({ view, ...chosen, only_symbol: onlySymbol, tender, operator });
  if (socket?.readyState !== WebSocket.OPEN || watch === watched) return;
  watched = watch;
  socket.send(watch);
}

/** Applies a message from the server. The board and the candles come as changed rows, and any other panel whole. */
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
  if (panels.clock && state.link === "connecting") state.link = "live";
  if (panels.clock) panels.clock.received = performance.now();
  Object.assign(state.panels, panels);
  redraw();
}
