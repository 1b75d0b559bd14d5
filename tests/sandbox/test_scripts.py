"""A table of commands for the simulator is read as an office keeps it."""

from rueda.sandbox.simulation.script import read_script
from tests.support.office_files import PLAIN


def test_commands_with_the_time_apart_and_terms_in_words(save):
    rows = "".join(f"15/04/2026;11:0{n};M1;nueva;{term}\n" for n, term in enumerate(("CI", "24 hs", "T+2", "7D")))
    lines = read_script(save(f"Fecha;Hora;Agente;Tipo;Plazo\n{rows}"), PLAIN)
    assert [(each.at.minute, each.value[-2:]) for each in lines] == [(0, b"0}"), (1, b"1}"), (2, b"2}"), (3, b"7}")]
