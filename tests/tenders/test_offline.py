"""`rueda tender allot`, `rueda simulate` and `rueda tender verify --from` work with no venue running."""

import json
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from rueda.records.tenders.preview import read_bids, read_cutoff
from rueda.templates import venue_template
from rueda_base.errors import InputError
from rueda_tables import TableOptions
from tests.support.live import json_lines, rueda

EXAMPLE = Path(__file__).parents[2] / "examples" / "placements.jsonl"
HEADER = "bid,member,quantity,limit\n"
CLEAN = "bid,member,quantity,limit\nb1,Peña,1500000,98.5\nb2,M2,2000,98.25\nb3,M3,6000,98.25\n"
SPANISH = "Oferta;Agente;Cantidad;Precio\r\nb1;Peña;1.500.000;98,50\r\nb2;M2;2.000;98,25\r\nb3;M3;6.000;98,25\r\n"
SAVED = {
    "spanish": SPANISH.encode("cp1252"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "titled": ("\ufeffLicitación de abril,,,\n,,,\n" + CLEAN.replace("1500000", '"1,500,000"') + ",,,\n").encode(),
}
NAMED = {"tender": "M1.T"}
TERMS = {"symbol": "GGAL", "quantity": 100, "by": "price", "pricing": "multiple", "deadline": "2026-04-15T13:00:00"}
CALL = ("11:00", "M1", "call_tender", {"name": "T", "account": "A", "terms": TERMS})
BID = NAMED | {"account": "B", "quantity": 100, "limit": "1000"}
BID_TO_AWARD = [
    ("12:00", "M2", "tender_bid", BID),
    ("13:00", "M1", "open_tender", NAMED),
    ("13:05", "M1", "award_tender", NAMED),
]


def bids_in(folder, content, by="price"):
    (folder / "bids.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_bids(folder / "bids.csv", by, TableOptions())


@pytest.fixture
def venue_file(tmp_path):
    (tmp_path / "venue.toml").write_text(venue_template("byma"), encoding="utf-8")
    return tmp_path / "venue.toml"


@pytest.mark.parametrize("form", SAVED)
def test_a_bids_file_reads_the_same_however_it_was_saved(tmp_path, form):
    assert bids_in(tmp_path, SAVED[form]) == bids_in(tmp_path, CLEAN)


def test_a_workbook_gives_the_award(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ("bid", "member", "quantity", "limit"),
        ("b1", "M1", 1_500_000, 98.5),
        ("b2", "M2", 2000, 98.25),
        ("b3", "M3", 6000, 98.25),
        ("b4", "M3", 1000, 98),
    ):
        book.active.append(row)
    book.save(tmp_path / "bids.xlsx")
    flags = ("--amount", 1_504_000, "--by", "price", "--pricing", "uniform", "--lot", 1000)
    lines = json_lines(rueda("tender", "allot", tmp_path / "bids.xlsx", *flags, "--json").stdout)
    assert [(each["allotted"], each["at_limit"]) for each in lines] == [
        (1_500_000, "98.25"),
        (1000, "98.25"),
        (3000, "98.25"),
        (0, None),
    ]
    shown = rueda("tender", "allot", tmp_path / "bids.xlsx", *flags, "--cutoff", "98,5").stdout
    assert "1,500,000 of 1,504,000 allotted to 1 of 4 bids, down to 98.5" in shown


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("b2,M2,1,98", "row 5: M2's bid 'b2' is in row 3 too"),
        ("b4,M2,0,98", "row 5: the quantity 0"),
        ("b4,M2,1,0", "row 5: the price 0 must be above zero"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        bids_in(tmp_path, CLEAN + row)


def test_the_example_plays_and_its_output_verifies_until_it_is_altered(tmp_path, venue_file):
    printed = rueda("simulate", venue_file, EXAMPLE, "--json").stdout
    trades = [each for each in json_lines(printed) if each["topic"] == "trades.tenders"]
    assert [(t["kind"], t["quantity"], t["price"]) for t in trades] == [
        ("sale", 3000, "998"),
        ("sale", 2000, "995"),
        ("tender", 600_000, "112.279141"),
        ("tender", 400_000, "112.279141"),
    ]
    saved = tmp_path / "events.jsonl"
    saved.write_text(printed, encoding="utf-16")
    assert rueda("tender", "verify", "M1.LETRA-ABR", "--from", saved).stdout.count("ok  ") == 4
    saved.write_text(printed.replace('"allotted":400000', '"allotted":400001'), encoding="utf-8")
    assert (
        "line 2 of the LISTADO DE ADJUDICACION"
        in rueda("tender", "verify", "M1.LETRA-ABR", "--from", saved, code=1).stdout
    )


def test_a_table_of_commands_gives_the_same_awards(tmp_path, venue_file):
    rows = [json.loads(line) for line in EXAMPLE.read_text(encoding="utf-8").splitlines()[1:]]
    rows = [row.pop("terms", {}) | row for row in rows]
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [";".join(str(row.get(key, "")) for key in header) for row in rows]
    (tmp_path / "day.csv").write_text("\n".join([";".join(header), *lines]), encoding="utf-8")
    table, script = (rueda("simulate", venue_file, each).stdout for each in (tmp_path / "day.csv", EXAMPLE))
    assert table == script
    assert "LECAP tender T+1" in table and "0 rejected; 4 trades" in table


def test_a_simulation_with_no_tender_does_not_load_the_cipher_library(tmp_path, venue_file):
    def loads_it(script):
        command = [sys.executable, "-X", "importtime", "-m", "rueda", "simulate", venue_file, script, "--json"]
        return "nacl" in subprocess.run(command, capture_output=True, text=True, check=True).stderr

    (tmp_path / "day.jsonl").write_text('{"type": "clock", "at": "2026-04-15T18:00:00"}', encoding="utf-8")
    assert (loads_it(tmp_path / "day.jsonl"), loads_it(EXAMPLE)) == (False, True)


def played(tmp_path, venue_file, *steps):
    """Each step is a time, a member, a type and fields. Gives the events."""
    lines = [
        {"at": f"2026-04-15T{clock}", "member": member, "type": kind, "id": f"c{number}"} | fields
        for number, (clock, member, kind, fields) in enumerate(steps)
    ]
    (tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, lines)), encoding="utf-8")
    return json_lines(rueda("simulate", venue_file, tmp_path / "day.jsonl", "--json").stdout)


def test_a_bid_that_cannot_be_sealed_is_rejected_and_the_simulation_goes_on(tmp_path, venue_file):
    faults = {
        "limit -1 must be above zero": {"limit": "-1"},
        "unknown field `limt`": {"limt": "1"},
        "quantity -5 must be": {"quantity": -5},
    }
    bad = [("12:00", "M3", "tender_bid", BID | fault) for fault in faults.values()]
    last = ("13:10", "M3", "withdraw_tender_bid", NAMED)
    events = played(tmp_path, venue_file, CALL, *bad, *BID_TO_AWARD, last)
    answers = [each for each in events if each["topic"] == "reports.M3"]
    assert [(each["id"], each["status"], each["reason"]) for each in answers] == [
        (name, "rejected", "malformed") for name in ("c1", "c2", "c3", "c7")
    ]
    assert all(words in each["text"] for words, each in zip([*faults, "field `bid`"], answers, strict=True))
    assert [each["quantity"] for each in events if each["type"] == "trade"] == [100]


def test_a_removed_call_is_entered_again_under_its_name_and_opens(tmp_path, venue_file):
    events = played(tmp_path, venue_file, CALL, ("11:00", "M1", "remove_tender", NAMED), CALL, CALL, *BID_TO_AWARD)
    assert [each["id"] for each in events if each.get("status") == "rejected"] == ["c3"]
    assert [each["quantity"] for each in events if each["type"] == "trade"] == [100]


@pytest.mark.parametrize(
    ("content", "by", "read"),
    [
        (HEADER + "a,M1,500,5.125\nb,M2,500,5.250\nc,M3,300,5", "rate", ["500@5.125", "500@5.25", "300@5"]),
        (HEADER + 'a,"M, SA",500,99.500\nb,M2,500,99.000', "price", ["500@99.5", "500@99"]),
        (HEADER + "a,M1,500,1.000", "rate", ["500@1"]),
        (HEADER + "a,M1,1.500,99", "price", ["1500@99"]),
        ("oferta;agente;cantidad;tasa\na;M1;1.000;5,250", "rate", ["1000@5.25"]),
        ("oferta;agente;cantidad;tasa\na;M1;500;5.250", "rate", ["500@5.25"]),
    ],
)
def test_three_decimals_need_no_flag_in_a_plain_file_or_where_thousands_are_impossible(tmp_path, content, by, read):
    assert [f"{bid.quantity}@{bid.limit}" for bid in bids_in(tmp_path, content, by)] == read


@pytest.mark.parametrize(
    ("content", "by"),
    [
        (HEADER + "a,M1,1.000,99.500", "price"),
        (HEADER + "a,M1,1.000,5.125", "rate"),
        (HEADER + "a,M1,1.500.000,80.100", "price"),
        (HEADER + 'a,M1,500,"99.500"', "price"),
        ("oferta,agente,cantidad,precio\na,M1,500,99.500", "price"),
        ("bid;member;quantity;limit\na;M1;500;1.000", "rate"),
    ],
)
def test_a_file_that_has_two_readings_is_refused_with_the_flag(tmp_path, content, by):
    with pytest.raises(InputError, match=r"could be .* use --decimal point or --decimal comma"):
        bids_in(tmp_path, content, by)


def test_a_cutoff_with_three_decimals_is_read_by_the_bids(tmp_path):
    small, large = (bids_in(tmp_path, f"{HEADER}a,M1,5,{limit}") for limit in (98, 98_000))
    assert [read_cutoff("99.000", bids, "price", TableOptions()) for bids in (small, large)] == [99, 99_000]
    assert read_cutoff("99.000", small, "price", TableOptions(decimal="comma")) == 99_000
    assert read_cutoff("5.000", [], "rate", TableOptions()) == 5
    with pytest.raises(InputError, match=r"could be 99 or 99000, .* --decimal point"):
        read_cutoff("99.000", small + large, "price", TableOptions())

    bids_in(tmp_path, HEADER + "a,M1,500,99.500\nb,M2,500,99.000\nc,M3,500,98.000")
    flags = ("--amount", 1500, "--by", "price", "--pricing", "uniform", "--cutoff", "99.000", "--json")
    lines = json_lines(rueda("tender", "allot", tmp_path / "bids.csv", *flags).stdout)
    assert [each["at_limit"] for each in lines] == ["99", "99", None]
