"""Which messages belong together: who handles each command, and what each log and topic can carry."""

from typing import TypeAlias

from rueda_schemas import carried, events, log, market_data, officers, orders, supervision
from rueda_schemas.balances import Balance, SetBalance
from rueda_schemas.guarantees import FundCommand, OperatorNews
from rueda_schemas.sales import SaleCommand
from rueda_schemas.tenders import TenderCommand

OrderCommand: TypeAlias = orders.New | orders.Amend | orders.Cancel | orders.Cross

MatcherCommand: TypeAlias = (
    OrderCommand
    | orders.CancelAll
    | orders.RequestAnnulment
    | officers.StartAuction
    | officers.EndAuction
    | officers.Halt
    | officers.Resume
    | officers.FreeOpening
    | officers.SetPrice
    | officers.CorporateAction
    | officers.Annul
    | officers.Consent
)

DeskCommand: TypeAlias = (
    officers.AddIssue
    | officers.ChangeIssue
    | officers.ListIssue
    | officers.DelistIssue
    | officers.RemoveIssue
    | officers.SetStatus
    | officers.SetCollar
    | officers.SetHours
    | officers.Suspend
    | officers.ExtendSuspension
    | officers.LiftSuspension
    | officers.StopMarket
    | officers.ResumeMarket
    | officers.StopSystem
    | officers.Interrupt
    | officers.RestoreSystem
    | officers.Delegate
    | officers.SendMessage
    | officers.SetMember
    | officers.RemoveMember
    | officers.NoticeSent
    | officers.AdvanceClock
)

AnyCommand: TypeAlias = MatcherCommand | DeskCommand | SetBalance | SaleCommand | TenderCommand | FundCommand

MatcherEntry: TypeAlias = log.Submission[MatcherCommand] | log.VenueEntry | log.Funding | log.HoursChange

ClearingEvent: TypeAlias = events.Trade | events.Annulment
PriceEvent: TypeAlias = events.OpeningPrice | events.ClosingPrice
SenderEvent: TypeAlias = events.Report | market_data.Message | OperatorNews | Balance
CarriedEvent: TypeAlias = carried.CarriedOrder | carried.UnsettledFill
MarketEvent: TypeAlias = (
    market_data.PublicTrade | market_data.PublicAnnulment | market_data.Depth | market_data.Officialization
)
ReferenceEvent: TypeAlias = market_data.TradingDay | market_data.Definition
SupervisionEvent: TypeAlias = supervision.Act | supervision.Notice | supervision.Alert | supervision.Participants
