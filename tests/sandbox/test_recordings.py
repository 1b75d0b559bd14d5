"""Saved lists of instruments and saved market data, as people keep them."""

import json
import pprint
import time
from decimal import Decimal
from random import Random

import pytest

from rueda import InputError, load_venue
from rueda.recordings.instruments import venue_from
from rueda.recordings.market_data import Played, read_snapshots
from rueda.testing import open_sandbox
from rueda_tables import TableOptions
from tests.access.support import Primary, as_live, name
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
    ],
    ids=["a cache", "C#", "a print"],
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
    ],
    ids=range(4),
)
def test_what_is_no_list_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        venue_of(tmp_path, text)


@pytest.mark.parametrize(
    "form", [str, pprint.pformat, lambda each: json.dumps(each, indent=1), lambda each: f"11:00:01 INFO {each}\r\n"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_saved_form_gives_the_same_snapshots(tmp_path, form, encoding):
    (clean := tmp_path / "clean").write_text("\n".join(map(json.dumps, MESSAGES)))
    (saved := tmp_path / "saved").write_text("\n".join(map(form, [{"type": "or"}, *MESSAGES])), encoding=encoding)
    assert list(read_snapshots(saved, played := Played())) == list(read_snapshots(clean, played))
    assert played.bad_lines == 0


def test_a_spoilt_recording_loses_only_its_bad_lines(tmp_path, rueda_market):
    chance, good = Random(0), json.dumps(MESSAGES[0]).encode()
    odd = [
        b"NaN",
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
    assert rueda_market.book("GGAL").bids[0].price == 6500


def test_a_speed_keeps_the_recordings_pace(tmp_path, rueda_market):
    messages = [snapshot("GGAL", [(1000, n)], [], at=1_776_261_600_000 + 1000 * n) for n in (1, 4)]
    (path := tmp_path / "slow").write_text("\n".join(map(json.dumps, messages)))
    began = time.monotonic()
    assert rueda_market.play(path, speed=10).messages == 2 and time.monotonic() - began >= 0.29
