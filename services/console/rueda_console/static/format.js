// Numbers and times as people here write them. Decimals stay strings, so no digit is lost to floating point.

import { state, venueNow } from "./state.js";

export const NOTHING = "–";

const formats = new Map();

export const locale = () => (state.language === "es" ? "es-AR" : "en-US");

/** Writes a number with at least `decimals` decimals, and up to `most` if it has them. */
export function number(value, decimals = 0, most = 6) {
  if (value == null) return NOTHING;
  const key = `${state.language} ${decimals} ${most}`;
  if (!formats.has(key)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: Math.max(decimals, most) };
    formats.set(key, new Intl.NumberFormat(locale(), { ...digits, useGrouping: "always" }));
  }
  return formats.get(key).format(value);
}

export const money = (value) => number(value, 2, 2);
export const percent = (value) => `${number(value)} %`;

/** Writes a bid's limit as a rate or as a price, whichever the tender's `terms` rank by. */
export const limitOf = (terms, limit) => number(limit, 2) + (terms.by === "rate" && limit != null ? " %" : "");

/** Returns the text and the tone of the change from `base` to `price`, in percent. */
export function changeOf(price, base) {
  if (price == null) return { text: NOTHING, tone: "muted" };
  const change = (price / base - 1) * 100;
  const size = `${number(Math.abs(change), 2, 2)} %`;
  if (change > 0) return { text: `+${size}`, tone: "up" };
  return change < 0 ? { text: `−${size}`, tone: "down" } : { text: size, tone: "" };
}

/** Writes a quantity for a narrow column: from a million up, as in 12,3 M. */
export function brief(value) {
  if (value == null || value < 1e6) return number(value, 0, 0);
  const decimals = value < 1e9 ? 1 : 0;
  return `${number(value / 1e6, decimals, decimals)} M`;
}

/**
 * Reads what someone typed, as a plain decimal string, or gives null.
 * The language's own marks come first. The other mark is a decimal one where it cannot be grouping, as from a keypad.
 */
export function readNumber(text) {
  const [group, mark] = state.language === "es" ? [".", ","] : [",", "."];
  const typed = text.replace(/\s/g, "");
  const grouped = new RegExp(`^[1-9]\\d{0,2}(\\${group}\\d{3})+(\\${mark}\\d+)?$`);
  const plain = (grouped.test(typed) ? typed.replaceAll(group, "") : typed).replace(",", ".");
  return /^(\d{1,16}(\.\d{1,6})?|\.\d{1,6})$/.test(plain) ? plain.replace(/^\./, "0.") : null;
}

export function readWhole(text) {
  const value = Number(readNumber(text) ?? Number.NaN);
  return Number.isSafeInteger(value) && value > 0 ? value : null;
}

// Times come with the venue's offset, so their digits are venue time wherever the browser is.
export const time = (instant) => instant?.slice(11, 19) ?? NOTHING;
export const msOfDay = (instant) => Date.parse(`1970-01-01T${instant.slice(11, 19)}Z`);
export const clockOf = (ms) => new Date(ms).toISOString().slice(11, 19);

export function day(date) {
  if (!date) return NOTHING;
  const [year, month, number] = date.slice(0, 10).split("-");
  return state.language === "es" ? `${number}/${month}/${year}` : date.slice(0, 10);
}

export const dayAndTime = (instant) => (instant ? `${day(instant)} ${instant.slice(11, 16)}` : NOTHING);

/** Returns the venue's time now, as an ISO string without an offset. */
export function venueClock() {
  const { now } = state.panels.clock;
  const offset = Date.parse(`${now.slice(0, 19)}Z`) - Math.floor(Date.parse(now) / 1000) * 1000;
  return new Date(venueNow() + offset).toISOString();
}

/** Writes the time left until an instant: as 04:59, as 1:04:59, or from a day up as 2 d 3 h. */
export function countdown(until) {
  const now = venueNow();
  if (!until || now === null) return "";
  const seconds = Math.max(0, Math.ceil((Date.parse(until) - now) / 1000));
  if (seconds >= 86_400) return `${Math.floor(seconds / 86_400)} d ${Math.floor((seconds % 86_400) / 3600)} h`;
  return clockOf(seconds * 1000)
    .replace(/^00:/, "")
    .replace(/^0(?=\d:\d\d:)/, "");
}
