"""Files of bids are written here in each format that an office might use, and read back."""

import zipfile

import openpyxl
import xlwt

from rueda.records.tenders.preview import read_bids
from rueda_tables import TableOptions

PLAIN = TableOptions()
BIDS = "Oferta;Agente;Cantidad;Precio\nb1;M1;100;99,5\nb2;M2;300;98\n"
ODS = """<office:document-content xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0"
 xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0"
 xmlns:text="urn:oasis:names:tc:opendocument:xmlns:text:1.0"
 xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
><office:body><office:spreadsheet><table:table table:name="A">{}</table:table></office:spreadsheet></office:body>
</office:document-content>""".replace("\n", "")
PERCENT = (
    '<table:table-cell office:value-type="percentage" office:value="0.0525"><text:p>5,25%</text:p></table:table-cell>'
)


def bids(path, by="price"):
    return [(each.bid, each.quantity, each.limit) for each in read_bids(path, by, PLAIN)]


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
