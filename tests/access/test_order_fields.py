"""An order that asks for something that Rueda would not do is rejected by name, and no other order is."""

import zipfile
from itertools import count
from xml.etree import ElementTree

import pytest

from rueda.testing import open_sandbox
from rueda_access.fix.order_fields import RULES
from tests.support.doors import Primary, as_live, name
from tests.support.fix_clients import Bare, new_order, quickfixj_jars
from tests.support.scenario import instrument, write_venue

INSTRUMENTS = (
    instrument("GGAL", "leader", 1000, 'isin = "ARP495251018"')
    + instrument("AAPL", "cedear", 1000)
    + instrument("AL30", "bond", 1000, 'isin = "ARARGE3209S6"')
    + instrument("AL30D", "bond", 1000, 'isin = "ARARGE3209S6"\ncurrency = "USD"')
    + instrument("CALL", "option", 1000, 'underlying = "GGAL"\nright = "call"\nstrike = "1200"\nexpires = 2026-04-17')
    + instrument("PESOS", "caucion", 1000)
)
# Each is sent alone, on an order that is otherwise plain.
REJECTED = {
    "GGAL": "167=OPT 167=GO 200=202604 201=1 202=1000 541=20260417 461=OCASPS 460=6 207=XNYS 100=XNYS 15=USD 65=WI "
    "231=100 223=5 947=ARS 1194=1 311=YPFD 455=US0378331005|456=4 1199=5 555=2 226=7 917=20260422 "
    "1082=5 1083=1 1084=3 1084=4 1085=1 1086=5 1087=1 1088=5 1088=3|1138=5 "
    "99=990 18=G 1100=4 1102=990 211=1 1094=2 835=1 388=0 389=1 847=1 849=5 957=1 958=urgency "
    "152=9900 516=50 854=1 423=1 423=9 236=7 218=25 1089=5 1090=1 114=Y 233=MINQTY 117=Q1 1080=O1 "
    "64=20260415 120=USD 121=Y 544=2 79=other 81=2 775=1 590=1 193=20260420 192=5 640=991 "
    "168=20260415-18:00:00 126=20260415-18:00:00 1629=30 75=20260416 625=2",
    "AL30": "167=OPT 423=2 423=9 461=ESXXXX 202=1000",
    "CALL": "167=CS 201=0 202=1300 200=202606 541=20260619 461=OPASPS 231=10 311=AAPL 854=0 947=USD",
    "PESOS": "167=CS 226=7 917=20260422 227=31 423=2 788=4 898=10 311=AL30",
}
ACCEPTED = {
    "GGAL": "167=CS|207=XMEV|15=ARS|63=2|1138=10.0000|528=A|29501=1|30001=1 "
    "461=XXXXXX|202=0|1090=0|207=BCBA 21=1|77=O|581=1|58=hello|526=x|1028=N|376=c "
    "48=ARP495251018|22=4 454=1|455=ARP495251018|456=4 454=1|455=GGAL.BA|456=5 461=ESXXXX|460=5|231=1.0|107=Galicia "
    "854=0|423=2|64=20260416|120=ARS|121=N|114=N|544=1|75=20260415|100=XMEV|1089=1 63=1|64=20260415 "
    "1138=5|1083=2|1084=1|1088=5 78=1|79=1001|80=10 386=1|336=a|625=5",
    "AAPL": "167=CD 167=CS|461=EMXXXX|311=AAPL.US",
    "AL30": "167=GO|423=1|231=0.01|541=20300709|223=0.75 167=CORP|461=DBXXFR 167=CS",
    "AL30D": "48=ARARGE3209S6|22=4|15=USD",
    "CALL": "167=OPT|200=202604|201=1|202=1200.00|541=20260417|461=OCASPS|231=100|311=GGAL|854=1|1194=1|203=1",
    "PESOS": "167=REPO|63=D7|226=7|916=20260415|917=20260422|64=20260415|227=990|423=9|788=2 167=QS",
}
# The standard's other fields of an order, by tag.
READ = "1 11 15 22 37 38 40 41 44 48 54 55 59 63 110 111 210 336 386 432 448 452 453 1138"
DESCRIBE_THE_SENDER = (
    "12 13 21 23 58 60 66 70 77 140 203 229 354 355 376 377 447 479 480 481 494 497 513 523 526 528 529 581 582 583 "
    "586 635 660 768 769 770 771 802 803 1028 1029 1030 1031 1032 1033 1034 1035 1091"
)
DESCRIBE_THE_INSTRUMENT = (
    "106 107 224 225 228 240 255 348 349 350 351 470 471 472 543 691 762 864 865 866 867 868 873 874 875 876 913 "
    "914 915 965 966 969 970 971 996 997 1018 1019 1049 1050 1051 1052 1053 1054 1079 1145 1146 1147 1151 1184 1185 "
    "1186 1191 1192 1193 1196 1197 1198 1227 1242 1435 1439 1449 1450 1451 1452 1457 1458 1479 1480 1481"
)
QUALIFY_A_FIELD_WITH_A_RULE = (
    "78 80 220 221 222 234 235 454 456 467 468 469 524 525 538 539 545 591 661 663 696 697 698 699 701 711 761 804 "
    "805 959 1081 1133 1485 1486 1487 1488 1489 1490 1491 1492 1493 1494 1495 1496"
)
ids = map(str, count())


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    with open_sandbox(write_venue(folder, "byma", INSTRUMENTS), kafka=False, folder=folder) as sandbox:
        yield as_live(sandbox)


@pytest.fixture
def fix(live):
    with Bare(live, "M1", f"S{next(ids)}") as client:
        client.log_on().expect("35=A")
        yield client


def enter(fix, symbol, fields="58=plain"):
    fix.send(new_order(next(ids), symbol, 1, 10, 990, f"1=1001|{fields}"))
    return fix.next()


def replace(fix, order, fields, terms="38=20|44=990"):
    fix.send(f"35=G|11={next(ids)}|41={order[11]}|55={order[55]}|54=1|40=2|{terms}|{fields}")
    return fix.next()


@pytest.mark.parametrize("symbol", REJECTED)
def test_a_field_that_asks_for_something_else_is_rejected_by_name(live, fix, symbol):
    resting = enter(fix, symbol).has("150=0")
    before = live.sandbox.book(symbol).bids
    for fields in REJECTED[symbol].split():
        tag = f"({fields.partition('=')[0]})"
        assert tag in enter(fix, symbol, fields).has("35=8|150=8")[58], fields
        assert tag in replace(fix, resting, fields).has("35=9")[58], fields
    assert live.sandbox.book(symbol).bids == before
    # Whatever a cancel repeats of its order, it goes through.
    fix.send(f"35=F|11={next(ids)}|41={resting[11]}|55={symbol}|54=1|38=10|167=FUT|1084=4")
    fix.expect("150=4")


@pytest.mark.parametrize("symbol", ACCEPTED)
def test_a_field_that_agrees_or_only_informs_is_accepted(fix, symbol):
    for fields in ACCEPTED[symbol].split():
        order = enter(fix, symbol, fields).has(f"150=0|55={symbol}")
        replace(fix, order, fields, "38=9|44=990").has("150=5")


def test_a_replacement_is_not_carried_out_in_part(fix):
    iceberg = enter(fix, "GGAL", "1138=5")
    assert "DisplayQty (1138) cannot change" in replace(fix, iceberg, "1138=20").has("35=9")[58]
    replace(fix, iceberg, "1138=5", "38=20|44=0").has("150=5|38=20|44=990")
    fix.send(f"35=D|11={next(ids)}|1=1001|55=GGAL|54=1|40=2|44=990|152=9900")
    assert "CashOrderQty (152)" in fix.expect("35=8|150=8")[58]


def test_a_mass_cancel_takes_no_more_than_was_asked(live, fix):
    enter(fix, "AAPL")
    for fields in ("530=1|55=AAPL|167=OPT", "530=7|336=a", "530=7|1461=1|1462=juan|1464=53"):
        fix.send(f"35=q|11={next(ids)}|{fields}")
        fix.expect("35=r|531=0")
    assert live.sandbox.book("AAPL").bids
    fix.send(f"35=q|11={next(ids)}|530=1|55=AAPL|167=CD")
    fix.expect("35=r|531=1")


def test_an_expiry_with_a_time_of_day_is_refused_over_rest(live):
    member, terms = (
        Primary(live, "M1"),
        {"side": "BUY", "orderQty": 1, "price": 990, "account": 1, "timeInForce": "GTD"},
    )
    assert "no time of day" in member.error(
        "order/newSingleOrder", symbol=name("GGAL"), expireDate="2026-04-20T12:00", **terms
    )
    for whole_day in ("20260420", "2026-04-20T00:00:00", "2026-04-20T23:59:59"):
        assert member.get("order/newSingleOrder", symbol=name("GGAL"), expireDate=whole_day, **terms)["status"] == "OK"


def test_every_field_of_the_standards_orders_has_been_judged():
    [jar] = [each for each in quickfixj_jars() if "fix50sp2" in each.name]
    with zipfile.ZipFile(jar) as archive:
        dictionary = ElementTree.fromstring(archive.read("FIX50SP2.xml"))
    numbers = {field.get("name"): int(field.get("number")) for field in dictionary.find("fields")}

    def tags_of(node):
        for child in node:
            if child.tag != "component":
                yield from (numbers[child.get("name")], *tags_of(child))
            # An underlying's fields all qualify its symbol.
            elif child.get("name") != "UnderlyingInstrument":
                yield from tags_of(dictionary.find(f"components/component[@name='{child.get('name')}']"))

    standard = {tag for kind in "DG" for tag in tags_of(dictionary.find(f"messages/message[@msgtype='{kind}']"))}
    others = " ".join([READ, DESCRIBE_THE_SENDER, DESCRIBE_THE_INSTRUMENT, QUALIFY_A_FIELD_WITH_A_RULE])
    assert standard - set(RULES) == set(map(int, others.split()))
    assert [tag for tag in RULES if numbers.get(tag.name, tag) != tag] == []
