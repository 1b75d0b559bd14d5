"""The import paths that the manual of earlier releases gave for the Python API still work."""

from pkgutil import resolve_name

import pytest

TODAYS_PATHS = {
    "rueda.client:Client": "rueda:Client",
    "rueda.client:NoAnswer": "rueda:NoAnswer",
    "rueda.testing.sandbox:open_sandbox": "rueda.testing:open_sandbox",
    "rueda.testing.sandbox:Sandbox": "rueda.testing:Sandbox",
    "rueda.simulation.simulator:Simulator": "rueda:Simulator",
    "rueda_market.venue:load_venue": "rueda:load_venue",
    "rueda_base.errors:InputError": "rueda:InputError",
    "rueda_bus.connection:BusError": "rueda:BusError",
}


@pytest.mark.parametrize("earlier, today", TODAYS_PATHS.items())
def test_an_earlier_path_names_the_same_thing(earlier, today):
    assert resolve_name(earlier) is resolve_name(today)


def test_the_clients_of_sales_and_tenders_keep_their_paths():
    client = resolve_name("rueda:Client")("", "")
    assert type(client.sales) is resolve_name("rueda.client.tenders:SalesClient")
    assert type(client.tenders) is resolve_name("rueda.client.tenders:TendersClient")
