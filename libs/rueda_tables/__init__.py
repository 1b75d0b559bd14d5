"""The one reader of users' files, and the writer of the tables that they open in a spreadsheet."""

from rueda_tables.model import Column, Row, TableOptions
from rueda_tables.reader import read_table
from rueda_tables.text import read_text
from rueda_tables.writer import write_table

__all__ = ["Column", "Row", "TableOptions", "read_table", "read_text", "write_table"]
