"""The tests of what is carried over from one day to the next share this day and these steps."""

from rueda.services import SERVICES
from rueda_access.session_ids import tag_of
from tests.support.scenario import Scenario, instrument, restart_gateway, write_venue

GTD = {"tif": "gtd", "expires": "2026-04-30"}
DESK = tag_of("M1 DESK")


def of_day(events, day):
    return [event for event in events if event.at.date() == day]


def restart_services(venue):
    machines = venue.simulator.machines
    for (name, partition), machine in machines.items():
        machines[name, partition] = SERVICES[name].create(partition, machine.dump())
    restart_gateway(venue.simulator, venue.venue)


def day_with_an_iceberg(tmp_path):
    """Make a day on which M1's FIX session has an iceberg that was amended, traded twice and had one trade annulled."""
    listed = instrument("GGAL", "leader", 1000) + instrument("PESOS", "caucion", 30)
    venue = Scenario(write_venue(tmp_path, "byma", listed)).at("11:00")
    venue.sell("M2", 10, 998)
    venue.buy("M1", 100, 1000, id=f"{DESK}-a", display_quantity=20, trader="ana", **GTD)
    venue.sell("M2", 5, 1000)
    venue.send("M1", "amend", id=f"{DESK}-b", order=f"{DESK}-a", quantity=90)
    venue.send("M1", "amend", id="by-another-way", order=f"{DESK}-a", quantity=80)
    venue.send("S1", "annul", trade_id="20260415-GGAL-1-2", ground="error", reason="a slip")
    return venue
