"""The monthly recalculation, and the requirement that an applicant must meet to be authorised.

A month's requirements come from the margins of the quarter before it, by the formula in `requirement.py`. A
recalculation is due when a new month begins, and again whenever the month goes `stale`: a balance or the rate of its
quarter came late or was corrected, or the rules changed. One that is due runs at the rules' hour on a business day. An
officer can also order one at any time.

Two things make it wait, and `State.waiting` says which. During a standstill it is deferred, and runs when that ends.
Without the rate of the quarter's last business day it is held, and runs as soon as the rate is recorded. Every operator
is assessed before any is changed, so a missing rate leaves all as they were.

When it runs, an authorised operator's calls are brought into line with its new requirement, and an applicant that has
paid enough is authorised. An applicant is also assessed by itself each time that it pays.
"""

from datetime import datetime

from rueda_guarantees import calls
from rueda_guarantees.fund import Fund
from rueda_guarantees.requirement import Assessment, MissingRate, assess, cut_to_cents
from rueda_guarantees.state import Operator
from rueda_market.money import from_cents, from_units, to_cents
from rueda_market.rejections import Rejected
from rueda_schemas.guarantees import FundRecalculation, FundRequirement, Recalculate


def usual_hour(fund: Fund) -> datetime | None:
    """Return today's hour of recalculation, unless it has passed or this is not a business day."""
    if fund.state.day is None or fund.state.checked == fund.today or not fund.is_business(fund.today):
        return None
    return datetime.combine(fund.today, fund.rules.recalculate_at, fund.day.at.tzinfo)


def is_due(fund: Fund) -> bool:
    """Return whether the requirements in force are of an earlier month, or of figures that have changed since."""
    return fund.state.recalculated != fund.month or fund.state.stale


def run(fund: Fund) -> None:
    """Recalculate, or publish why that must wait.

    A deferral is published once. A hold is published each time, with an alert, since someone has to act on it.
    """
    state = fund.state
    if state.standstill_until is not None:
        if state.waiting != "deferred":
            state.waiting = "deferred"
            fund.record(FundRecalculation, month=fund.month, outcome="deferred", text=_standstill(fund))
        return
    try:
        _apply(fund)
    except MissingRate:
        state.waiting = "held"
        fund.record(FundRecalculation, month=fund.month, outcome="held", text=_no_rate(fund))
        fund.alert(f"the guarantee fund's recalculation for {fund.month} is held: {_no_rate(fund)}")


def recalculate(fund: Fund, sender: str, command: Recalculate) -> None:
    """Recalculate now, on an officer's command. The command is rejected if the recalculation would have to wait."""
    if fund.state.standstill_until is not None:
        raise Rejected("not_allowed_in_phase", _standstill(fund))
    try:
        _apply(fund)
    except MissingRate:
        raise Rejected("not_allowed_in_phase", _no_rate(fund)) from None


def rate_arrived(fund: Fund) -> None:
    """Carry out what waited for the quarter's rate: a held recalculation, and the applicants that have paid in."""
    if fund.state.waiting == "held":
        run(fund)
    for _, operator in sorted(fund.state.operators.items()):
        if operator.status == "applicant" and (operator.trust or operator.contribution):
            consider(fund, operator)


def consider(fund: Fund, applicant: Operator) -> None:
    """Work out an applicant's requirement, and authorise it if its guarantees meet that. No standstill delays it."""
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


def _apply(fund: Fund) -> None:
    """Assess every operator and put the new requirements in force, or raise `MissingRate` and change nothing.

    A month's first run sends everyone a notice, and a later one only those whose requirement has moved.
    """
    state = fund.state
    names = [name for name, operator in state.operators.items() if operator.status in ("applicant", "authorised")]
    assessments = {name: _assess(fund, name) for name in sorted(names)}
    is_first = state.recalculated != fund.month
    state.recalculated = fund.month
    state.stale = False
    state.waiting = None
    moved = {name for name, new in assessments.items() if new.requirement != state.operators[name].requirement}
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
    if gaps := [name for name, assessment in assessments.items() if assessment.days_without_balance]:
        named = ", ".join(gaps[:10]) + (f" and {len(gaps) - 10} more" if len(gaps) > 10 else "")
        fund.alert(f"the requirements for {fund.month} repeat a balance on business days that have none, for {named}")


def _notify(fund: Fund, operator: Operator, assessment: Assessment) -> None:
    """Set an operator's requirement, and send it the notice with the figures behind it."""
    previous = operator.requirement
    operator.requirement = assessment.requirement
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
