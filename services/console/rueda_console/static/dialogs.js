// Dialogs. Most show a command as a form, which asks for what is missing and for a confirmation.

import { h } from "./dom.js";
import { readNumber, readWhole } from "./format.js";
import { send } from "./link.js";
import { field, input, select } from "./parts.js";
import { change, state, toast } from "./state.js";
import { commandName, t, trouble } from "./words.js";

const READERS = { decimal: readNumber, whole: readWhole };

/**
 * Opens a command's form. `command` is what is known already, and `about` says what it will do. Each field is
 * `{name, label, kind, value, optional, options}`, its kind being "text", "decimal", "whole" or "date".
 */
export function ask(command, about, fields = [], { danger = false } = {}) {
  const values = Object.fromEntries(fields.map((each) => [each.name, each.value ?? each.options?.[0][0] ?? ""]));
  change(state, { dialog: { title: commandName(command.type), command, about, fields, values, danger } });
}

export const reasonField = (optional = false) => ({ name: "reason", label: t("Reason", "Motivo"), optional });
export const priceField = (more) => ({ name: "price", label: t("Price", "Precio"), kind: "decimal", ...more });

/** Returns today's members, as the options of a field. Only an officer's page knows them. */
export const memberOptions = () => (state.panels.supervision?.members ?? []).map((name) => [name, name]);

export function showDialog(title, content) {
  change(state, { dialog: { title, content } });
}

export function dialogView() {
  const { dialog } = state;
  if (!dialog) return null;
  const close = (event) => event.target.closest("dialog").close();
  const onclose = () => state.dialog === dialog && change(state, { dialog: null });
  const buttons = h(
    "footer",
    h("button", { type: "button", onclick: close }, dialog.command ? t("Back", "Volver") : t("Close", "Cerrar")),
    dialog.command &&
      h(
        "button",
        { type: "submit", class: dialog.danger ? "danger" : "primary", "aria-busy": !!dialog.busy },
        t("Confirm", "Confirmar"),
      ),
  );
  return h(
    "dialog",
    { key: dialog.title, "aria-label": dialog.title, mounted: (element) => element.showModal(), onclose },
    h(
      "form",
      { onsubmit: (event) => submit(event, dialog) },
      h("h2", dialog.title),
      dialog.content ?? [h("p", dialog.about), dialog.fields.map((each) => control(each, dialog.values))],
      dialog.trouble && troubleView(dialog.trouble),
      buttons,
    ),
  );
}

export function troubleView([title, detail]) {
  return h("p.trouble", { role: "alert" }, h("strong", title), h("span", { lang: "en" }, detail));
}

function control({ name, label, kind = "text", optional, options, maxlength = 1000 }, values) {
  const attributes = { required: !optional, maxlength, type: kind === "date" ? "date" : "text" };
  if (READERS[kind]) Object.assign(attributes, { inputmode: "decimal", class: "number" });
  const title = optional && !options ? `${label} (${t("optional", "opcional")})` : label;
  return field(title, options ? select(values, name, options) : input(values, name, attributes));
}

async function submit(event, dialog) {
  event.preventDefault();
  const element = event.target.closest("dialog");
  if (dialog.busy) return;
  const given = {};
  for (const { name, label, kind, optional } of dialog.fields) {
    const typed = dialog.values[name].trim();
    if (!typed && optional) continue;
    given[name] = READERS[kind] ? READERS[kind](typed) : typed || null;
    if (given[name] === null) return change(dialog, { trouble: [t(`Check “${label}”.`, `Revise «${label}».`), ""] });
  }
  change(dialog, { busy: true, trouble: null });
  const answer = await send({ ...dialog.command, ...given });
  change(dialog, { busy: false, trouble: trouble(answer) });
  if (dialog.trouble && element.open) return;
  element.close();
  announce(dialog.command.type, answer);
}

// These commands may need another person's approval, and their answer then has a text that says so.
const WAITING = ["annul", "suspend", "request_annulment"];

export function announce(type, answer) {
  const problem = trouble(answer);
  if (problem) return toast("bad", ...problem);
  const outcome =
    WAITING.includes(type) && answer.text
      ? t("on record, awaiting approval", "registrado, a la espera de aprobación")
      : t("done", "hecho");
  toast("good", `${commandName(type)}: ${outcome}`);
}
