// The venue's codes in both languages. Other words stand beside their translation where they are used.

import { productOf, state } from "./state.js";

export const t = (english, spanish) => (state.language === "es" ? spanish : english);

/** Returns a function that translates a code. A code that this release does not know is shown as it is. */
const glossary = (entries) => (code) => (Object.hasOwn(entries, code) ? t(...entries[code]) : (code ?? ""));

// The titles of Circular 3569, VII, which gives them in both languages.
const PHASE_TITLES = {
  closed: ["Closed", "Cerrado"],
  opening_auction: ["Opening Auction Call", "Subasta de Apertura"],
  continuous: ["Regular Trading", "Negociación Regular"],
  auction: ["Re-Opening Auction Call", "Subasta de Reapertura"],
  suspended_by_auction: ["Suspended by Auction", "Suspensión por Subasta"],
  closing_auction: ["Closing Auction Call", "Subasta de Cierre"],
  publication: ["Closing Price Publication", "Publicación Precio de Cierre"],
  closing_cross: ["Closing Price Cross", "Negociación a Precio de Cierre"],
  halted: ["Halt", "Interrumpida"],
  suspended: ["Suspended", "Suspendida"],
};
export const PHASES = Object.keys(PHASE_TITLES);
export const phaseTitle = glossary(PHASE_TITLES);

export const causeName = glossary({
  opening: ["opening", "apertura"],
  closing: ["close", "cierre"],
  volatility: ["volatility", "volatilidad"],
  collar: ["collar reached", "horquilla alcanzada"],
  reopening: ["re-opening", "reapertura"],
  supervisor: ["by the supervisor", "por el supervisor"],
  halt: ["by the supervisor", "por el supervisor"],
  inactive: ["inactive issue", "emisión inactiva"],
  suspension: ["suspension", "suspensión"],
  market_stop: ["market stopped", "mercado detenido"],
  system_stop: ["system stopped", "sistema detenido"],
  precaution: ["precautionary interruption", "interrupción cautelar"],
});

export const reasonText = glossary({
  malformed: ["The request is incomplete or badly formed", "La solicitud está incompleta o mal formada"],
  unknown_symbol: ["There is no such security", "La especie no existe"],
  duplicate_id: [
    "The venue had already received it; it was not repeated",
    "El mercado ya la había recibido; no se repitió",
  ],
  unknown_order: ["It does not exist, or is already finished", "No existe o ya está finalizada"],
  bad_tick: ["The price is not a multiple of the tick", "El precio no respeta la alteración mínima"],
  bad_quantity: ["The quantity does not fit the lot or the minimum", "La cantidad no respeta el lote o el mínimo"],
  price_band: ["The price is outside the permitted band", "El precio está fuera de la banda permitida"],
  outside_collar: ["The price is outside the collar", "El precio está fuera de la horquilla"],
  outside_spread: ["The price must be between the best bid and offer", "El precio debe estar entre las mejores puntas"],
  would_cross: ["It would cross while the security is in an auction", "Cruzaría mientras la especie está en subasta"],
  not_closing_price: ["Only the closing price is accepted now", "Ahora sólo se acepta el precio de cierre"],
  self_trade: ["It would trade with an order of your own", "Se cruzaría con una orden propia"],
  market_closed: ["The market is closed", "El mercado está cerrado"],
  halted: ["Trading is halted: only cancels are accepted", "La negociación está interrumpida: sólo se puede cancelar"],
  not_allowed_in_phase: ["That is not allowed in this session", "No está permitido en esta sesión"],
  unsupported: ["This book does not offer that", "Este libro no lo admite"],
  not_authorised: ["That is not authorised", "No está autorizado"],
  too_late: ["The time for that has run out", "El plazo ya venció"],
  unfilled: ["It could not be filled", "No pudo ejecutarse"],
  limit_exceeded: ["It is over your limit", "Supera su límite"],
});

export const errorText = glossary({
  wrong_password: ["Wrong user or password.", "Usuario o contraseña incorrectos."],
  too_many_failures: ["Too many attempts. Try again in a minute.", "Demasiados intentos. Reintente en un minuto."],
  no_role: ["This user is neither a member nor an officer.", "Este usuario no es agente ni funcionario del mercado."],
  signed_out: ["Your session has ended. Sign in again.", "Su sesión terminó. Ingrese de nuevo."],
  unreachable: ["The console does not answer.", "La consola no responde."],
  unavailable: ["The console cannot reach the venue.", "La consola no logra comunicarse con el mercado."],
  no_answer: [
    "No answer came, and it may still be carried out. Sending the same again will not double it.",
    "No hubo respuesta y aún podría ejecutarse. Reenviar lo mismo no lo duplica.",
  ],
  forbidden: ["Your role may not see this.", "Su rol no permite ver esto."],
  malformed: ["The request is badly formed.", "La solicitud está mal formada."],
  too_large: ["That is too long to send.", "Es demasiado largo para enviarlo."],
  no_such_day: ["The log has no such day.", "El registro no tiene ese día."],
  not_open: ["The day must be loaded again.", "Hay que volver a cargar el día."],
  over_limit: ["You are at one of your limits.", "Alcanzó uno de sus límites."],
  busy: ["Other days are being prepared. Try again shortly.", "Se están preparando otros días. Reintente en breve."],
});

export const sideName = glossary({ buy: ["Buy", "Compra"], sell: ["Sell", "Venta"] });

export const statusName = glossary({
  accepted: ["Open", "Activa"],
  amended: ["Amended", "Modificada"],
  fill: ["Filled", "Ejecutada"],
  cancelled: ["Cancelled", "Cancelada"],
  expired: ["Expired", "Vencida"],
  rejected: ["Rejected", "Rechazada"],
  annulled: ["Annulled", "Anulada"],
  done: ["Done", "Hecho"],
  pending: ["Pending", "Pendiente"],
  refused: ["Refused", "Rechazado"],
});

export const validityName = glossary({
  day: ["Day", "Por el día"],
  gtd: ["Until a date", "Hasta una fecha"],
  ioc: ["Immediate or cancel", "Ejecutar o anular"],
  fok: ["Fill or kill", "Todo o nada"],
  cpx: ["At the close (CPX)", "Al cierre (CPX)"],
});

export const tradeKind = glossary({
  continuous: ["", ""],
  auction: ["auction", "subasta"],
  closing_auction: ["auction", "subasta"],
  closing_cross: ["at close", "al cierre"],
  cross: ["cross", "aplicación"],
  officialization: ["oficialización", "oficialización"],
  sale: ["sale", "venta"],
  tender: ["tender", "licitación"],
});

export const groundName = glossary({
  parties: ["Both parties asked", "A pedido de ambas partes"],
  error: ["Error", "Error"],
  breach: ["Breach (needs the general manager's consent)", "Infracción (requiere anuencia del gerente general)"],
});

export const roleName = glossary({
  member: ["Member", "Agente"],
  supervisor: ["Supervisor", "Supervisor"],
  general_manager: ["General manager", "Gerente general"],
  board: ["Board", "Directorio"],
  delegate: ["Delegate", "Delegado"],
});

export const commandName = glossary({
  new: ["Order", "Orden"],
  amend: ["Amend", "Modificar"],
  cancel: ["Cancel", "Cancelar"],
  cross: ["Cross", "Aplicación"],
  cancel_all: ["Cancel all", "Cancelar todas"],
  request_annulment: ["Request annulment", "Solicitar anulación"],
  halt: ["Halt", "Interrumpir"],
  resume: ["Resume", "Reanudar"],
  start_auction: ["Start auction", "Iniciar subasta"],
  end_auction: ["End auction", "Cerrar subasta"],
  free_opening: ["Free opening", "Apertura libre"],
  set_price: ["Set price", "Fijar precio"],
  suspend: ["Suspend", "Suspender"],
  lift_suspension: ["Lift suspension", "Levantar suspensión"],
  extend_suspension: ["Extend suspension", "Prorrogar suspensión"],
  annul: ["Annul", "Anular"],
  consent: ["Consent", "Dar anuencia"],
  stop_market: ["Stop market", "Detener mercado"],
  resume_market: ["Resume market", "Reanudar mercado"],
  stop_system: ["Stop system", "Detener sistema"],
  interrupt: ["Precautionary interruption", "Interrupción cautelar"],
  restore_system: ["Restore system", "Restablecer sistema"],
  send_message: ["Send message", "Enviar mensaje"],
  notice_sent: ["Mark as sent", "Marcar enviado"],
  advance_clock: ["Advance clock", "Adelantar reloj"],
  offer_sale: ["Register an offer", "Inscribir oferta"],
  remove_sale: ["Remove", "Retirar"],
  sale_bid: ["Bid", "Ingresar postura"],
  improve_sale_bid: ["Improve", "Mejorar"],
  cancel_sale: ["Cancel sale", "Cancelar venta"],
  award_tender: ["Award", "Adjudicar"],
  desert_tender: ["Declare deserted", "Declarar desierta"],
  cancel_tender: ["Cancel tender", "Cancelar licitación"],
  fund_payment: ["Record payment", "Registrar pago"],
  withdraw_excess: ["Withdraw excess", "Retirar excedente"],
  corporate_action: ["Corporate action", "Evento corporativo"],
  set_member: ["Admit or limit member", "Admitir o limitar agente"],
  remove_member: ["Remove member", "Dar de baja agente"],
  add_issue: ["Add issue", "Alta de especie"],
  change_issue: ["Change issue", "Modificar especie"],
  list_issue: ["List issue", "Autorizar cotización"],
  delist_issue: ["Delist issue", "Retirar de cotización"],
  remove_issue: ["Remove issue", "Baja de especie"],
  set_status: ["Set status", "Cambiar estado"],
  set_collar: ["Set collar", "Fijar horquilla"],
  set_hours: ["Set hours", "Fijar horario"],
  delegate: ["Delegate", "Delegar"],
  change_sale: ["Change offer", "Modificar oferta"],
  call_tender: ["Call tender", "Llamar a licitación"],
  change_tender: ["Change tender", "Modificar licitación"],
  remove_tender: ["Remove tender", "Retirar licitación"],
  open_tender: ["Open tender", "Abrir licitación"],
  tender_bid: ["Sealed bid", "Oferta en sobre cerrado"],
  withdraw_tender_bid: ["Withdraw bid", "Retirar oferta"],
  register_signing_key: ["Register key", "Registrar clave"],
  revoke_signing_key: ["Revoke key", "Revocar clave"],
  margin_balances: ["Record margins", "Registrar márgenes"],
  fund_rate: ["Record exchange rate", "Registrar tipo de cambio"],
  declare_default: ["Declare default", "Declarar incumplimiento"],
  reinstate: ["Reinstate", "Rehabilitar"],
  resign: ["Resign", "Renunciar"],
  accept_resignation: ["Accept resignation", "Aceptar renuncia"],
  recalculate: ["Recalculate", "Recalcular"],
});

export const serviceState = glossary({
  active: ["Active", "Activo"],
  standby: ["Standing by", "En espera"],
  starting: ["Starting", "Iniciando"],
  recovering: ["Recovering", "Recuperando"],
  stuck: ["Stuck", "Trabado"],
  down: ["No answer", "Sin respuesta"],
});

export const periodName = glossary({
  publication: ["Published", "Difusión"],
  bidding: ["Bidding", "Recepción de ofertas"],
  opening: ["Awaiting the key", "Apertura"],
  award: ["Awaiting the award", "Adjudicación"],
  awarded: ["Awarded", "Adjudicada"],
  negotiation: ["Under negotiation", "En negociación"],
  waiting: ["Waiting", "En espera"],
  sold: ["Sold", "Vendida"],
  partly_sold: ["Partly sold", "Vendida en parte"],
  deserted: ["Deserted", "Desierta"],
  cancelled: ["Cancelled", "Cancelada"],
});

export const fundWord = glossary({
  applicant: ["Applicant", "Solicitante"],
  authorised: ["Authorised", "Habilitado"],
  in_default: ["In default", "En incumplimiento"],
  resigned: ["Resigned", "Renunció"],
  increase: ["Increase", "Aumento"],
  replenishment: ["Replenishment", "Reposición"],
  payment: ["Payment", "Pago"],
  debit: ["Debit", "Débito"],
  withdrawal: ["Withdrawal", "Retiro"],
  loss: ["Default covered", "Cobertura de incumplimiento"],
  trust: ["Obligations trust", "Fideicomiso de obligaciones"],
  contribution: ["Mutual fund (FGMO)", "Fondo mutualizado (FGMO)"],
  bank: ["Bank", "Banco"],
  clearing: ["Clearing account", "Cuenta de compensación"],
  done: ["done", "realizado"],
  held: ["held for want of a rate", "en espera del tipo de cambio"],
  deferred: ["deferred", "diferido"],
});

export const limitsName = (isCollar) => (isCollar ? t("Collar", "Horquilla") : t("Bands", "Bandas"));

export function termName(term, symbol) {
  if (productOf(symbol)?.term_is_tenor) return `${term}D`;
  if (state.panels.reference?.conventions.terms_in_hours === false || term > 3) return `T+${term}`;
  return term === 0 ? "CI" : `${term * 24}hs`;
}

/** Returns a rejection or a failure as `[title, detail]`, or null if there was neither. The detail is in English. */
export function trouble(answer) {
  if (answer.error) return [errorText(answer.error), answer.text ?? ""];
  return answer.status === "rejected" ? [reasonText(answer.reason), answer.text ?? ""] : null;
}
