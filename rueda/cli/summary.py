"""A day's figures as a person reads them."""

from datetime import date

from rich.console import Group
from rich.table import Table

from rueda.cli.terminal import figure, new_table
from rueda.records.figures import Figures


class Summary(Figures):
    """Figures that can be printed: a table for each day, one of the rejections, and a line of totals."""

    def __rich__(self) -> Group:
        tables = [self._day_table(day) for day in sorted(self.days_traded)]
        if self.rejections:
            table = new_table("Rejections", ("Reason", ">Count", "<The first"))
            for reason, count in self.rejections.most_common():
                first = self.first_rejections[reason]
                table.add_row(reason, figure(count), f"{first.id}: {first.text}")
            tables.append(table)
        annulled = f", {self.annulments:,} annulled" if self.annulments else ""
        commands = f"{self.answers.total():,} commands, {self.answers['rejected']:,} rejected"
        return Group(*tables, f"{commands}; {self.trades:,} trades{annulled}.")

    def _day_table(self, day: date) -> Table:
        table = new_table(f"Summary of {day}", ("Book", ">Trades", ">Volume", ">Amount", ">Open", ">Close", "Method"))
        for name, term, book in self.books_of(day):
            if book.is_of_awards:
                close = ("", "awarded")
            else:
                close = (figure(book.close.price), book.close.method) if book.close else ("", "still open")
            table.add_row(f"{name} T+{term}", *map(figure, book.totals()), *close)
        return table
