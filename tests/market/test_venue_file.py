"""A venue file is read however it was saved, and a mistake in it is named with its fix."""

from decimal import Decimal
from importlib.resources import files

import pytest

from rueda import InputError, load_venue
from rueda.templates import venue_template
from tests.support.scenario import instrument, write_venue

CLEAN = venue_template("byma")
RULEBOOK = (files("rueda_market") / "rulebooks/byma.toml").read_text(encoding="utf-8")


def load(folder, content):
    path = folder / "venue.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_venue(path)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        f"# Compañía\n{CLEAN}".encode("cp1252"),
        CLEAN.replace('"64.50"', '"64,50"').replace('"10:25"', "10:25:00").replace('"byma"', '"BYMA"'),
    ],
    ids=["Notepad", "UTF-16", "Windows-1252", "typed"],
)
def test_it_reads_the_same_however_it_was_saved(tmp_path, saved):
    clean, other = load(tmp_path, CLEAN), load(tmp_path, saved)
    assert (other.issues, other.hours, other.rulebook) == (clean.issues, clean.hours, clean.rulebook)


@pytest.mark.parametrize(
    ("old", "new", "explanation"),
    [
        ("previous_close", "previus_close", "did you mean 'previous_close'"),
        ('"1000"', '"1.000"', "could be thousands or decimals"),
        ('"64.50"', "64,50", "Write the number with a point"),
        ('"M2"', '"m1"', "are the same name"),
        ('"M2"', '"M 2"', "letters, digits and `-`"),
        ('"YPFD"', '"ggal"', "GGAL is already listed"),
        ('= "leader"', '= "leeder"', "did you mean 'leader'"),
        ('"17:00"', '"09:00"', "not before they close"),
        ("format = 1", "format = 2", "upgrade Rueda"),
        ("format = 1", "format = 0x" + "f" * 5000, "limit of 100 digits"),
        ('"GGAL"', "9" * 5000, "limit of 100 digits"),
        ('"GGAL"', "[" * 300 + "]" * 300, "limit of 32 deep"),
        ('"GGAL"', "[" * 2000 + "]" * 2000, "limit of 32 deep"),
        ("format = 1", '"a,".' * 100 + "format = 1", "limit of 64 parts"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, old, new, explanation):
    with pytest.raises(InputError, match=explanation):
        load(tmp_path, CLEAN.replace(old, new, 1))


@pytest.mark.parametrize("key", ["aliases", "like"])
@pytest.mark.parametrize("value", ["7", "[[1]]"])
def test_a_rulebooks_class_is_checked(tmp_path, key, value):
    (tmp_path / "own.toml").write_text(f"{RULEBOOK}\n[classes.odd]\n{key} = {value}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"odd.*{key}"):
        load(tmp_path, CLEAN.replace('"byma"', '"own.toml"'))


def test_members_and_instruments_come_from_spanish_tables(tmp_path):
    (tmp_path / "socios.csv").write_bytes("Socio;Monto máximo\nM1;1.500.000,50\n".encode("cp1252"))
    table = "Listado\n\nEspecie;Panel;Cierre anterior;Lote;Tiene ADR\nGGAL;Líder;1.234,50;1.000;Sí\n"
    (tmp_path / "especies.csv").write_bytes(table.encode("cp1252"))
    venue = load(tmp_path, 'rulebook = "byma"\nmembers = "socios.csv"\ninstruments = "especies.csv"')
    listed = venue.instrument(venue.issues["GGAL"])
    assert (listed.kind, listed.previous_close, listed.lot) == ("leader", Decimal("1234.5"), 1000)
    assert venue.members["M1"].max_order_value == Decimal("1500000.50")


def test_rules_are_overridden_for_all_classes_or_one(tmp_path):
    rules = "[rules]\nband_percent = 7\n[rules.bond]\nband_percent = false"
    classes = load_venue(write_venue(tmp_path, "byma", instrument("X", "leader", 1), rules)).rulebook.classes
    assert [classes[kind].band_percent for kind in ("leader", "bill", "bond")] == [7, 7, None]
