"""Tables as offices keep them, files that are too large, and spoilt files."""

import hashlib
import zipfile
from contextlib import suppress
from datetime import date
from decimal import Decimal
from pathlib import Path
from random import Random

import openpyxl
import pytest
import xlwt

from rueda import InputError, load_venue
from rueda.records.fund.files import MarginFile, read_rates
from rueda.records.replay.archive import Archive
from rueda.records.replay.verify import Difference, verify
from rueda.records.tenders.preview import read_bids
from rueda.sandbox.simulation.script import read_script
from rueda.templates import venue_template
from rueda_base.errors import StateError
from rueda_tables import TableOptions

PLAIN = TableOptions()
BIDS = "Oferta;Agente;Cantidad;Precio\nb1;M1;100;99,5\nb2;M2;300;98\n"
ARCHIVE = Path(__file__).parents[1] / "records" / "format-1.rueda"
ODS = """<office:document-content xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0"
 xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0"
 xmlns:text="urn:oasis:names:tc:opendocument:xmlns:text:1.0"
 xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
><office:body><office:spreadsheet><table:table table:name="A">{}</table:table></office:spreadsheet></office:body>
</office:document-content>""".replace("\n", "")


@pytest.fixture
def save(tmp_path):
    def write(text, name="t.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def bids(path, by="price"):
    return [(each.bid, each.quantity, each.limit) for each in read_bids(path, by, PLAIN)]


def venue(save, instruments="symbol,class,previous_close\nX,leader,1", members="name\nM1", **options):
    save(instruments, "i.csv")
    save(members, "m.csv")
    return load_venue(save('rulebook = "byma"\nmembers = "m.csv"\ninstruments = "i.csv"', "v.toml"), **options)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (BIDS + "Total;2 agentes;400;99\n", "taken for a total"),
        (BIDS.replace("b2", "x;Subtotal M1;100;99,5\nb2"), "taken for a total"),
        (BIDS + "Total de ofertas;;400;\n;;;\nFuente: mesa de dinero;;;\n", "the note"),
        (BIDS + "(*) sujeto a confirmación\nLos precios son por cada 100\n", "the note"),
        (BIDS.replace("Precio", "Precio;Monto").replace("99,5", "99,5;9950").replace("98", "98;29400"), "'Monto'"),
        ('bid,member,quantity,limit,nota\nb1,M1,100,99.5,"a, b, c, d, e\nf"\nb2,M2,300,98,\n', "'nota'"),
    ],
)
def test_what_is_no_bid_is_passed_over_with_a_warning(save, caplog, text, warning):
    assert bids(save(text)) == [("b1", 100, Decimal("99.5")), ("b2", 300, 98)]
    assert warning in caplog.text


def test_a_quote_that_is_closed_by_chance_hides_no_bid(save):
    with pytest.raises(InputError, match="row 2: a quote"):
        bids(save('bid,member,quantity,limit,a,b\nb1,M1,1,9,"urgente\nb2,M2,1,9,dice "ok",\n'))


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


def test_commands_with_the_time_apart_and_terms_in_words(save):
    rows = "".join(f"15/04/2026;11:0{n};M1;nueva;{term}\n" for n, term in enumerate(("CI", "24 hs", "T+2", "7D")))
    lines = read_script(save(f"Fecha;Hora;Agente;Tipo;Plazo\n{rows}"), PLAIN)
    assert [(each.at.minute, each.value[-2:]) for each in lines] == [(0, b"0}"), (1, b"1}"), (2, b"2}"), (3, b"7}")]


def test_the_funds_files(save, caplog):
    rates = save("Fecha;Día;Moneda;Cotización\n27/03/2026;viernes;EUR;45,1\n27/03/2026;viernes;Dólar;39,32\n")
    assert read_rates(rates, PLAIN) == {date(2026, 3, 27): Decimal("39.32")}
    with pytest.raises(InputError, match="the rate 1450"):
        read_rates(save("Fecha;Cotización\n27/03/2026;1.450"), TableOptions(decimal="comma"))
    head = "Fecha;Operador;Tipo;Moneda;Saldo\n30/12/2025;Unión;propios;USD;U$S 5\n30/12/2025;"
    assert list(MarginFile(save(head + "Union;propios;USD;6"), PLAIN).accounts) == ["Unión", "Union"]
    assert "'Unión' and 'Union'" in caplog.text
    with pytest.raises(InputError, match="not in the row's currency"):
        MarginFile(save(head + "M1;propios;pesos;U$S 6"), PLAIN)


def ods(path, last_cell, more=""):
    def row(*texts):
        return "".join(
            f'<table:table-cell office:value-type="string"><text:p>{each}</text:p></table:table-cell>' for each in texts
        )

    rows = (row("bid", "member", "quantity", "limit"), row("b1", "M1", "600") + last_cell)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", ODS.format("".join(f"<table:table-row>{each}</table:table-row>" for each in rows) + more)
        )
    return path


def xls(path, is_error):
    sheet = (book := xlwt.Workbook()).add_sheet("A")
    for row, cells in enumerate((("bid", "member", "quantity", "limit"), ("b1", "M1", 600))):
        for column, value in enumerate(cells):
            sheet.write(row, column, value)
    sheet.row(1).set_cell_error(3, "#N/A!") if is_error else sheet.write(
        1, 3, 0.0525, xlwt.easyxf(num_format_str="0.00%")
    )
    book.save(path)
    return path


def xlsx(path, **cells):
    sheet = (book := openpyxl.Workbook()).active
    for row in (("bid", "member", "quantity", "limit"), ("b1", "M1", 600, 5.25)):
        sheet.append(row)
    for place, value in cells.items():
        sheet[place] = value
    book.save(path)
    return path


PERCENT = (
    '<table:table-cell office:value-type="percentage" office:value="0.0525"><text:p>5,25%</text:p></table:table-cell>'
)


def test_percentages_and_errors_are_read_alike_in_every_workbook(tmp_path):
    error = '<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error"/>'
    for good, bad in (
        (ods(tmp_path / "a", PERCENT), ods(tmp_path / "b", error)),
        (xls(tmp_path / "c", False), xls(tmp_path / "d", True)),
    ):
        assert bids(good, "rate") == [("b1", 600, Decimal("5.25"))]
        with pytest.raises(InputError, match="spreadsheet's error"):
            bids(bad, "rate")


def resealed(path, change):
    """The stored day, with `change` applied to its parts."""
    with zipfile.ZipFile(ARCHIVE) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    change(parts)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        archive.comment = b" " * 90
    body = path.read_bytes()[:-90]
    path.write_bytes(body + b"rueda-archive 0001 sha256 " + hashlib.sha256(body).hexdigest().encode())
    return path


def replay(path):
    with Archive(path) as archive:
        list(archive.events(archive.manifest.streams))
        return verify(archive)


def test_what_is_past_a_limit_is_refused(tmp_path, save):
    wide = PERCENT.replace(" ", ' table:number-columns-repeated="999" ', 1)
    far = f'<table:table-row table:number-rows-repeated="1000000">{wide}</table:table-row>'
    with (
        zipfile.ZipFile(bomb := xlsx(tmp_path / "bomb"), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/more.xml", "w") as part,
    ):
        for _ in range(201):
            part.write(bytes(2**20))
    for read, path, words in (
        (bids, bomb, "unpacks to over the limit"),
        (bids, xlsx(tmp_path / "far", XFD1048576=1), "stray cell"),
        (bids, ods(tmp_path / "far.ods", PERCENT, far), "stray cell"),
        (bids, save("," * 2**21), "row over the limit"),
        (lambda path: read_script(path, PLAIN), save("[" + "1," * 2**20, "a.jsonl"), "over the limit"),
        (load_venue, save("a." * 40_000 + "a = 1", "deep.toml"), "over the limit"),
        (load_venue, save("a = 1e" + "9" * 20, "huge.toml"), "exponent"),
        (replay, resealed(tmp_path / "big", lambda parts: parts.update(x=bytes(2**25))), "over the limit"),
        (replay, resealed(tmp_path / "less", lambda parts: parts.pop("topics/trades/0.jsonl")), "it lacks"),
    ):
        with pytest.raises(InputError, match=words):
            read(path)


def spoilt(chance, content):
    odd = (b"", b'"', b"\n", b";", b",", b"\0", b"\xff", b"9" * 40, b"-", b"null", b"[", b"1e999", b"=", b"0")
    for _ in range(chance.randint(1, 3)):
        place = chance.randrange(len(content) or 1)
        content = content[:place] + chance.choice(odd) + content[place + chance.choice((0, 1, 1, 5, 60)) :]
    return content


@pytest.mark.parametrize("kind", ["csv", "xlsx", "ods", "xls", "venue", "archive"])
def test_a_spoilt_file_is_read_or_explained(tmp_path, kind):
    chance, path, refused = Random(kind), tmp_path / "spoilt", 0

    def spoil_a_part(parts):
        name = chance.choice(sorted(name for name, content in parts.items() if content))
        parts[name] = spoilt(chance, parts[name])

    made = {"xlsx": xlsx(tmp_path / "a"), "ods": ods(tmp_path / "b", PERCENT), "xls": xls(tmp_path / "c", False)}
    texts = {"csv": BIDS, "venue": "\n".join(line for line in venue_template("bvm").splitlines() if line[:1] != "#")}
    for _ in range(120):
        if kind == "archive":
            resealed(path, spoil_a_part)
        elif kind in ("xlsx", "ods"):
            with zipfile.ZipFile(made[kind]) as source, zipfile.ZipFile(path, "w") as archive:
                spoil_a_part(parts := {name: source.read(name) for name in source.namelist()})
                for name, content in parts.items():
                    archive.writestr(name, content)
        else:
            path.write_bytes(spoilt(chance, made[kind].read_bytes() if kind in made else texts[kind].encode()))
        refused += 1
        with suppress(InputError, StateError, Difference):
            {"venue": load_venue, "archive": replay}.get(kind, bids)(path)
            refused -= 1
    assert refused > 10
