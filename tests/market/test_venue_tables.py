"""A venue's tables of instruments and members are read in traders' words and with their numbers."""

from decimal import Decimal

import pytest

from rueda import InputError, load_venue
from rueda.templates import venue_template
from rueda_market.venue_tables import read_price_vector
from rueda_tables import TableOptions


def venue(save, instruments="symbol,class,previous_close\nX,leader,1", members="name\nM1", **options):
    save(instruments, "i.csv")
    save(members, "m.csv")
    return load_venue(save('rulebook = "byma"\nmembers = "m.csv"\ninstruments = "i.csv"', "v.toml"), **options)


def test_instruments_and_members_in_traders_words(save):
    table = "Especie;Clase;Cierre anterior;Moneda;ISIN;Sector\nAL30;Bonos;80000;Pesos;AR1;x\n"
    table += "AL30D;Títulos públicos;64,5;U$S;AR1;"
    found = venue(save, table, "Agente;Nombre;CUIT\nTotal;Banco Uno;1\nM2;Banco Dos;2")
    assert [(found.instrument(each).kind, each.currency) for each in found.issues.values()] == [
        ("bond", "ARS"),
        ("bond", "USD"),
    ]
    assert list(found.members) == ["Total", "M2"]
    assert list(venue(save, members="Members\nname\nM1\nM2").members) == ["M1", "M2"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"instruments": "Especie;Clase;Cierre;ISIN\nA;bond;1;AR1\nB;bond;1;AR1"}, "already listed"),
        ({"instruments": "Especie;Clase;Cierre;Moneda\nA;bond;1;libras"}, "currency's code in capitals"),
        ({"instruments": "Especie;Clase;Cierre\nA;bond;1\nTotal;bond;1"}, "looks like a row of totals"),
        ({"members": "name\nBanco Uno"}, "only letters without accents"),
    ],
)
def test_the_cause_is_in_plain_words(save, tables, words):
    with pytest.raises(InputError, match=words):
        venue(save, **tables)


def test_points_in_a_spanish_table_need_the_setting_unless_the_venue_has_run(save, caplog):
    table = "Especie,Clase,Cierre anterior\nGGAL,leader,1.255\nYPFD,leader,42.320\n"
    with pytest.raises(InputError, match=r"\[tables\] decimal"):
        venue(save, table)
    assert venue(save, table, has_run=True).issues["YPFD"].previous_close == Decimal("42.32")
    assert "read as decimals" in caplog.text


def test_a_number_in_the_venue_file_that_may_have_thousands_is_warned_of(save, caplog):
    load_venue(save(venue_template("byma").replace('"42500"', '"42.500"'), "v.toml"))
    assert caplog.text.count("warning") == 1 and "42.500 was read as 42.5" in caplog.text


def price_vector(save, rows):
    listed = venue(save, "symbol,class,previous_close,isin\nX,leader,1,AR1\nY,leader,1,AR2")
    instruments = map(listed.instrument, listed.issues.values())
    return read_price_vector(save(f"code,isin,price\n{rows}", "vector.csv"), instruments, TableOptions())


def test_a_price_vector_counts_the_rows_of_securities_that_are_not_listed(save):
    assert price_vector(save, "Z,AR9,3\nX,,2\n,AR8,4") == ({"X": (Decimal(2), "vector.csv")}, 2)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("X,,2\n,,3", "neither a code nor an ISIN"),
        ("X,AR2,2", "fit different issues, X and Y"),
        ("Z,AR9,3\nW,AR8,4", "none of its 2 rows"),
    ],
)
def test_a_price_vector_is_refused_if_it_does_not_say_whose_price_a_row_is(save, rows, words):
    with pytest.raises(InputError, match=words):
        price_vector(save, rows)
