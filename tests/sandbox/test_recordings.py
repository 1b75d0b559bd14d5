"""Saved lists of instruments and saved market data are read as people keep them."""

import json
import pprint
import time
import tracemalloc
from decimal import Decimal
from random import Random

import pytest

from rueda import InputError, load_venue
from rueda.sandbox.recordings.instruments import venue_from
from rueda.sandbox.recordings.market_data import Played, read_snapshots
from rueda.testing import open_sandbox
from rueda_tables import TableOptions
from tests.support.doors import Primary, as_live, name
from tests.support.live import rueda
from tests.support.recordings import detail, snapshot

LISTED = [
    detail("GGAL", "ESXXXX"),
    detail("GGAL", "ESXXXX", "CI"),
    detail("KO", "EMXXXX", minPriceIncrement=25),
    detail("GD30C", "DBXXXX", currency="USD", minPriceIncrement=0.001, minTradeVol=100),
    detail("DLR/ABR26", "FXXXSX", segment="DDF"),
    detail("I.MERVAL", "MRIXXX"),
]
MESSAGES = [snapshot("GGAL", [(6500.5, 10)], [], last=(6501, 3)), snapshot("GD30C", [], [(61.255, 200)], term="CI")]


def capitalised(value):
    return {k[0].upper() + k[1:]: capitalised(v) for k, v in value.items()} if isinstance(value, dict) else value


def quoted(value):
    """The value as JSON, with every number in quotes."""
    return json.dumps(json.loads(json.dumps(value), parse_int=str, parse_float=str))


def venue_of(folder, text, prices=None, encoding="utf-8"):
    (folder / "list.json").write_text(text, encoding=encoding)
    text, notes = venue_from(folder / "list.json", prices, TableOptions())
    (folder / "venue.toml").write_text(text, encoding="utf-8")
    return load_venue(folder / "venue.toml").issues, notes


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (json.dumps({"timestamp": 1, "ttl_minutes": 30, "instruments": LISTED}, indent=2), "utf-8-sig"),
        (json.dumps([capitalised(each) for each in LISTED], ensure_ascii=False), "cp1252"),
        (f"Respuesta: { {'status': 'OK', 'instruments': LISTED} }", "utf-16"),
        (quoted(LISTED), "utf-8"),
        (json.dumps([each | {"strike": float("nan")} for each in LISTED]), "utf-8"),
        (str([each | {"strike": float("nan")} for each in LISTED]), "utf-8"),
    ],
    ids=["a cache", "C#", "a print", "numbers as text", "pandas", "a print from pandas"],
)
def test_every_saved_shape_gives_the_same_venue(tmp_path, text, encoding):
    issues, notes = venue_of(tmp_path, json.dumps({"status": "OK", "instruments": LISTED}))
    assert venue_of(tmp_path, text, encoding=encoding) == (issues, notes)
    bond = issues["GD30C"]
    assert (bond.kind, bond.currency, bond.tick, bond.min_quantity, bond.name) == (
        "bond",
        "EXT",
        Decimal("0.001"),
        100,
        'Cañuelas "S.A."',
    )
    assert list(issues) == ["GGAL", "KO", "GD30C"] and "DLR/ABR26" in notes[1] and "I.MERVAL" in notes[2]


def test_options_and_cauciones_are_listed(tmp_path):
    put = detail("GFGV65343D", "OPASPS", strike=6534.3, maturityDate="20261218", roundLot=100)
    lending = [detail("PESOS", "RPXXXX", term, minTradeVol=100_000, minPriceIncrement=0.1) for term in ("1D", "7D")]
    issues, notes = venue_of(tmp_path, json.dumps([put, *lending, detail("GFGC1D", "OCASPS")]))
    assert (issues["GFGV65343D"].right, issues["GFGV65343D"].strike) == ("put", Decimal("6534.3"))
    assert (issues["PESOS"].kind, issues["PESOS"].min_quantity, len(issues)) == ("caucion", 100_000, 2)
    assert "no strike" in notes[1]


def test_a_figure_that_cannot_be_read_is_not_dropped_in_silence(tmp_path):
    listed = [detail("GGAL", "ESXXXX", underlying="nan NaN"), detail("KO", "EMXXXX", minPriceIncrement="0,5")]
    issues, notes = venue_of(tmp_path, json.dumps(listed))
    assert [each.name for each in issues.values()] == ["nan NaN"]
    assert "Left out 1 with a figure that is not written like 1234.5" in notes[1]


def test_with_no_prices_any_price_can_trade(tmp_path):
    venue_of(tmp_path, json.dumps(LISTED))
    with open_sandbox(tmp_path / "venue.toml", kafka=False) as market:
        market.move_price("GGAL", "6500.5")
        assert len(market.trades()) == 1
        assert (
            Primary(as_live(market), "M1").get("instruments/detail", symbol=name("GD30C"))["instrument"]["currency"]
            == "USD"
        )


@pytest.mark.parametrize(
    "prices", ["\n".join(map(json.dumps, MESSAGES)), f"Especie;Último\nggal;6.501,00\n{name('GD30C')};61,255\nKO;"]
)
def test_prices_come_from_a_recording_or_a_table(tmp_path, prices):
    (tmp_path / "list.json").write_text(json.dumps(LISTED))
    (tmp_path / "prices").write_text(prices, encoding="utf-8")
    said = rueda("init", "--from", "list.json", "--prices", "prices", cwd=tmp_path).stdout
    assert "Left out 1 with no price in prices: 'KO'" in said
    issues = load_venue(tmp_path / "venue.toml").issues
    assert {symbol: str(each.previous_close.normalize()) for symbol, each in issues.items()} == {
        "GGAL": "6501",
        "GD30C": "61.255",
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "neither JSON"),
        ('{"status": "ERROR"}', "no list"),
        ("[{}]", "no instrument"),
        ("[{" * 100_000, "cut short"),
        (json.dumps(LISTED)[:-1], "cut short"),
        (json.dumps(LISTED) + "\n" + json.dumps(LISTED), "more text follows the answer, which ends on line 1"),
        ('[{"symbol": ' + "[" * 900 + "]" * 900 + "}]", "nested over 32 deep"),
        ("[{'symbol': 0x" + "f" * 5000 + "}]", "a number of 1,000 digits"),
        ("[{'symbol': " + "9" * 5000 + "}]", "neither JSON"),
        ("[{'symbol': " + "9" * 400 + "+1j}]", "neither JSON"),
        ("[" + "{}," * 100_001 + "]", "limit of 100,000 instruments"),
    ],
    ids=range(11),
)
def test_what_is_no_list_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        venue_of(tmp_path, text)


@pytest.mark.parametrize(
    ("start", "item", "end"),
    [("[", "{},", "{}]"), ('{"instruments": [', "[],", "[]]}"), ("[{'symbol': \"\", 'x': [", "10,", "]}]")],
)
def test_a_huge_list_of_nothing_is_refused_without_being_decoded(tmp_path, start, item, end):
    (saved := tmp_path / "list.json").write_text(start + item * 2_000_000 + end)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            venue_from(saved, None, TableOptions())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * saved.stat().st_size


def test_only_the_answers_own_list_is_read(tmp_path):
    odd = detail("KO", "EMXXXX", underlying="McDonald's \"}] \\")
    other = [detail("YPFD", "ESXXXX")]
    for form in (json.dumps, pprint.pformat):
        issues, _ = venue_of(tmp_path, form({"before": other, "instruments": [odd], "old": {"instruments": other}}))
        assert [(symbol, each.name) for symbol, each in issues.items()] == [("KO", odd["underlying"])]
        assert venue_of(tmp_path, form({"status": "OK", "instrument": odd}))[0] == issues


def test_a_file_of_short_lines_is_no_recording(tmp_path):
    (saved := tmp_path / "saved").write_text(" {\n" * 100_000)
    with pytest.raises(InputError, match=r"no `Md` message; .* line 1: it is over the limit of 65,536"):
        list(read_snapshots(saved, Played()))
    saved.write_text("x\n" * 300_000)
    with pytest.raises(InputError, match="no `Md` message in its first 250,000 lines"):
        list(read_snapshots(saved, Played()))


@pytest.mark.parametrize(
    "form", [str, pprint.pformat, lambda each: json.dumps(each, indent=1), lambda each: f"11:00:01 INFO {each}\r\n"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_saved_form_gives_the_same_snapshots(tmp_path, form, encoding):
    (clean := tmp_path / "clean").write_text("\n".join(map(json.dumps, MESSAGES)))
    (saved := tmp_path / "saved").write_text("\n".join(map(form, [{"type": "or"}, *MESSAGES])), encoding=encoding)
    assert list(read_snapshots(saved, played := Played())) == list(read_snapshots(clean, played))
    assert played.bad_lines == 0


def test_a_recorders_own_spellings_give_the_same_snapshots(tmp_path):
    def read(text):
        (tmp_path / "saved").write_text(text)
        return [each._replace(last_at=None) for each in read_snapshots(tmp_path / "saved", Played())]

    message = MESSAGES[0]
    assert read(quoted(message)) == read(json.dumps(message))
    assert read(json.dumps(message | {"type": " md ", "timestamp": 1_776_261_600})) == read(json.dumps(message))


def test_a_spoilt_recording_loses_only_its_bad_lines(tmp_path, rueda_market, caplog):
    chance, good = Random(0), json.dumps(MESSAGES[0]).encode()
    odd = [
        b"NaN",
        b"0x" + b"f" * 5000,
        b"[" * 990 + b"]" * 990,
        b"-1",
        b"1e400",
        b"[]",
        b"{}",
        b"null",
        b'"x"',
        b"\0\0",
        b"\xff",
        b"9" * 70_000,
        b"[" * 5000,
        b"1e-9",
        b"",
    ]
    lines = []
    for _ in range(400):
        parts = good.split(b" ")
        place = chance.randrange(len(parts))
        parts[place] = chance.choice(odd) + parts[place][len(parts[place].rstrip(b",}]")) :]
        lines += [b" ".join(parts).lstrip(), good]
    (path := tmp_path / "spoilt").write_bytes(b"\n".join(lines))
    played = rueda_market.play(path)
    assert played.messages >= 400 and played.bad_lines > 200 and len(played.problems) == 20
    # `--play` prints the same words itself, and quietens the log by this name.
    assert [record.name for record in caplog.records if "bad lines" in record.message] == ["rueda.testing.sandbox"]
    assert rueda_market.book("GGAL").bids[0].price == 6500


def test_a_speed_keeps_the_recordings_pace(tmp_path, rueda_market):
    messages = [snapshot("GGAL", [(1000, n)], [], at=1_776_261_600_000 + 1000 * n) for n in (1, 4)]
    (path := tmp_path / "slow").write_text("\n".join(map(json.dumps, messages)))
    began = time.monotonic()
    assert rueda_market.play(path, speed=10).messages == 2 and time.monotonic() - began >= 0.29
