import { troubleView } from "../dialogs.js";
import { h } from "../dom.js";
import { beginSession, request } from "../link.js";
import { field, input } from "../parts.js";
import { change, state } from "../state.js";
import { errorText, t } from "../words.js";

const form = { user: "", password: "", busy: false, error: sessionStorage.getItem("expired") && "signed_out" };
sessionStorage.removeItem("expired");

async function submit(event) {
  event.preventDefault();
  if (form.busy) return;
  change(form, { busy: true, error: null });
  const answer = await request("POST", "session", { body: { user: form.user.trim(), password: form.password } });
  change(form, { busy: false, password: "", error: answer.error });
  if (answer.token) beginSession(answer.token);
}

export function signInView(languages) {
  const user = {
    required: true,
    autocomplete: "username",
    autocapitalize: "none",
    mounted: (element) => element.focus(),
  };
  const password = { required: true, type: "password", autocomplete: "current-password" };
  return h(
    "main.sign-in",
    h(
      "form",
      { onsubmit: submit },
      h("header", h("h1", h("img", { src: "icon.svg", alt: "" }), state.venue.title), languages),
      h("p.muted", t("Trading and supervision console", "Consola de negociación y supervisión")),
      field(t("User", "Usuario"), input(form, "user", user)),
      field(t("Password", "Contraseña"), input(form, "password", password)),
      form.error && troubleView([errorText(form.error), ""]),
      h("button.primary", { type: "submit", "aria-busy": form.busy }, t("Sign in", "Ingresar")),
      h(
        "p.muted.small",
        t(
          "On a venue of your own, the passwords are in connect.json, in its data folder.",
          "En un mercado propio, las contraseñas están en connect.json, en su carpeta de datos.",
        ),
      ),
    ),
  );
}
