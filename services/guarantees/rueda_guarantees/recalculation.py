"""The monthly recalculation, and the requirement that an applicant must meet to be authorised."""

from datetime import datetime

from rueda_guarantees import calls
from rueda_guarantees.fund import Fund
from rueda_guarantees.requirement import Assessment, MissingRate, assess, cut_to_cents
from rueda_guarantees.state import Operator
from rueda_market.money import from_cents, from_units, to_cents
from rueda_market.rejections import Rejected
from rueda_schemas.guarantees import FundRecalculation, FundRequirement, Recalculate


def usual_hour(fund: Fund) -> datetime | None:
    """Today's hour of recalculation, unless it has passed or this is not a business day."""
    if fund.state.day is None or fund.state.checked == fund.today or not fund.is_business(fund.today):
        return None
    return datetime.combine(fund.today, fund.rules.recalculate_at, fund.day.at.tzinfo)


def is_due(fund: Fund) -> bool:
    return fund.state.recalculated != fund.month or fund.state.stale


def run(fund: Fund) -> None:
    """Recalculates, or says why it must wait. A hold is reported each time, since someone has to act on it."""
    state = fund.state
    if state.standstill_until is not None:
        if state.waiting != "deferred":
            state.waiting = "deferred"
            fund.record(FundRecalculation, month=fund.month, outcome="deferred", text=_standstill(fund))
        return
    try:
        _apply(fund, _assess_all(fund))
    except MissingRate:
        state.waiting = "held"
        fund.record(FundRecalculation, month=fund.month, outcome="held", text=_no_rate(fund))
        fund.alert(f"the guarantee fund's recalculation for {fund.month} is held: {_no_rate(fund)}")


def recalculate(fund: Fund, sender: str, command: Recalculate) -> None:
    if fund.state.standstill_until is not None:
        raise Rejected("not_allowed_in_phase", _standstill(fund))
    try:
        _apply(fund, _assess_all(fund))
    except MissingRate:
        raise Rejected("not_allowed_in_phase", _no_rate(fund)) from None


def rate_arrived(fund: Fund) -> None:
    if fund.state.waiting == "held":
        run(fund)
    for _, operator in sorted(fund.state.operators.items()):
        if operator.status == "applicant" and operator.trust + operator.contribution:
            consider(fund, operator)


def consider(fund: Fund, applicant: Operator) -> None:
    """Authorises an applicant whose guarantees meet what its margins ask for today. No standstill delays that."""
    try:
        assessment = _assess(fund, applicant.name)
    except MissingRate:
        applicant.requirement = None
        fund.changed(applicant)
        fund.alert(f"{applicant.name} cannot be authorised yet: {_no_rate(fund)}")
        return
    if assessment.requirement != applicant.requirement:
        _notify(fund, applicant, assessment)
    _authorise_if_paid(fund, applicant, assessment.requirement)


def _assess(fund: Fund, name: str) -> Assessment:
    state = fund.state
    return assess(state.margins.get(name, {}), fund.quarter, state.rates.get(fund.quarter.rate_date), fund.rules)


def _assess_all(fund: Fund) -> dict[str, Assessment]:
    operators = sorted(fund.state.operators.items())
    return {name: _assess(fund, name) for name, each in operators if each.status in ("applicant", "authorised")}


def _apply(fund: Fund, assessments: dict[str, Assessment]) -> None:
    """A month's first run sends everyone a notice, and a later one only those whose requirement moves."""
    state = fund.state
    is_first = state.recalculated != fund.month
    state.recalculated, state.stale, state.waiting = fund.month, False, None
    moved = {name for name, each in assessments.items() if each.requirement != state.operators[name].requirement}
    if assessments:
        text = f"{len(moved)} of {len(assessments)} requirements changed"
        fund.record(FundRecalculation, month=fund.month, outcome="done", text=text)
    for name, assessment in assessments.items():
        operator = state.operators[name]
        if is_first or name in moved:
            _notify(fund, operator, assessment)
        if operator.status == "authorised":
            calls.follow_requirement(fund, operator)
        else:
            _authorise_if_paid(fund, operator, assessment.requirement)
    if gaps := [name for name, each in assessments.items() if each.days_without_balance]:
        named = ", ".join(gaps[:10]) + (f" and {len(gaps) - 10} more" if gaps[10:] else "")
        fund.alert(f"the requirements for {fund.month} repeat a balance on business days that have none, for {named}")


def _notify(fund: Fund, operator: Operator, assessment: Assessment) -> None:
    previous, operator.requirement = operator.requirement, assessment.requirement
    rate = fund.state.rates.get(fund.quarter.rate_date)
    fund.changed(operator)
    fund.tell(
        operator.name,
        FundRequirement,
        month=fund.month,
        requirement=from_cents(assessment.requirement),
        previous=None if previous is None else from_cents(previous),
        margin_average=cut_to_cents(assessment.margins.average),
        cel_average=cut_to_cents(assessment.cel.average),
        rate=None if rate is None else from_units(rate),
        rate_date=fund.quarter.rate_date,
        days_without_balance=assessment.days_without_balance,
    )


def _authorise_if_paid(fund: Fund, applicant: Operator, requirement: int) -> None:
    if applicant.trust >= to_cents(fund.rules.trust_amount) and applicant.contribution >= requirement:
        fund.set_status(applicant, "authorised")


def _no_rate(fund: Fund) -> str:
    day = fund.quarter.rate_date
    return f"there is no rate for {day}, the quarter's last business day; record it with `rueda fund load --rates`"


def _standstill(fund: Fund) -> str:
    return f"there is no recalculation during the standstill, which lasts through {fund.state.standstill_until}"
