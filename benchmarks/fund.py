"""Ten years of daily balances against one: `python -m benchmarks.fund [--operators 200] [--years 10]`.

Each case runs in a process of its own, and is measured by its processor time and its peak memory. It exits with 1 if
either grows much faster than the balances do.
"""

import argparse
import os
import random
import subprocess
import sys
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

ACCOUNTS = (("own", "USD"), ("third_party", "UYU"), ("cel", "USD"))
LAST_DAY = date(2026, 6, 30)
# For the noise of a shared machine.
ALLOWANCE = 1.3


def weekdays(years: int) -> Iterator[date]:
    days = (LAST_DAY - timedelta(back) for back in reversed(range(round(years * 365.25))))
    return (day for day in days if day.weekday() < 5)


def balances(operators: int, chance: random.Random) -> Iterator[tuple[str, str, str, float]]:
    for number in range(operators):
        for kind, currency in ACCOUNTS:
            yield f"M{number}", kind, currency, chance.uniform(1e5, 2e6) * (40 if currency == "UYU" else 1)


def write_files(folder: Path, operators: int, years: int) -> int:
    """As a spreadsheet in Montevideo saves them. Gives the number of balances."""
    chance, rows, swap = random.Random(0), 0, str.maketrans(",.", ".,")
    with (folder / "margins.csv").open("w", encoding="cp1252") as margins, (folder / "rates.csv").open("w") as rates:
        margins.write("Día;Operador;Tipo;Moneda;Saldo\n")
        rates.write("Fecha;TC\n")
        for day in weekdays(years):
            written = f"{day:%d/%m/%Y}"
            rates.write(f"{written};40,25\n")
            for operator, kind, currency, balance in balances(operators, chance):
                margins.write(f"{written};{operator};{kind};{currency};{f'{balance:,.2f}'.translate(swap)}\n")
                rows += 1
    return rows


def run_service(folder: Path, operators: int, years: int) -> None:
    """Every day through the gateway and the fund, with its checkpoint. Prints the last one's size."""
    from rueda import Simulator, load_venue
    from rueda_schemas import Report

    names = [f"M{number}" for number in range(operators)]
    (folder / "venue.toml").write_text(f'rulebook = "bvm"\nmembers = {names}\nofficers.supervisor = ["S1"]\n')
    simulator, chance, size = Simulator(load_venue(folder / "venue.toml")), random.Random(0), 0
    for index, day in enumerate(weekdays(years)):
        simulator.advance(datetime.combine(day, time(18)))
        size = len(simulator.machines["guarantees", 0].dump())
        for name in names if index == 0 else ():
            simulator.send("S1", {"type": "fund_payment", "id": name, "operator": name, "amount": 20_000})
        rows = [
            {"date": day, "operator": operator, "kind": kind, "currency": currency, "balance": f"{balance:.2f}"}
            for operator, kind, currency, balance in balances(operators, chance)
        ]
        for start in range(0, len(rows), 30):
            simulator.send("S1", {"type": "margin_balances", "id": f"b{start}", "rows": rows[start : start + 30]})
        simulator.send("S1", {"type": "fund_rate", "id": "rate", "date": day, "rate": "40.25"})
        for _, event in simulator.take():
            if isinstance(event, Report) and event.status == "rejected":
                sys.exit(f"the fund rejected a command: {event.text}")
    print(size)


def measure(*arguments: object) -> tuple[float, float, bytes]:
    """Seconds of processor, peak MB, and what it printed."""
    command = [sys.executable, "-m", *map(str, arguments)]
    with TemporaryFile("w+") as errors, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as process:
        printed = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"{arguments[0]} failed: {errors.read()}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10), printed


def run_cases(operators: int, years: int) -> dict[str, float]:
    print(f"{operators} operators for {years} year{'s' * (years > 1)}...", file=sys.stderr)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        found = {"balances": float(write_files(folder, operators, years))}
        files = (folder / "margins.csv", "--rates", folder / "rates.csv")
        seconds, peak, printed = measure("rueda", "fund", "requirement", *files, "--month", "2026-07", "--json")
        if len(printed.splitlines()) != operators:
            sys.exit("`rueda fund requirement` left operators out")
        found |= {"requirement, seconds": seconds, "requirement, peak MB": peak}
        seconds, peak, printed = measure("benchmarks.fund", "--operators", operators, "--years", years, "--in", folder)
    return found | {"service, seconds": seconds, "service, peak MB": peak, "checkpoint, kB": int(printed) / 1000}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--operators", type=int, default=200)
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--in", dest="folder", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.folder:
        run_service(given.folder, given.operators, given.years)
        return
    one, many = run_cases(given.operators, 1), run_cases(given.operators, given.years)
    print(f"{'':22}{'1 year':>13}{f'{given.years} years':>13}{'ratio':>8}")
    for name in one:
        print(f"{name:22}{one[name]:13,.1f}{many[name]:13,.1f}{many[name] / one[name]:8.1f}")
    if worse := [name for name in one if many[name] / one[name] > given.years * ALLOWANCE]:
        sys.exit(f"out of proportion: {'; '.join(worse)}")


if __name__ == "__main__":
    main()
