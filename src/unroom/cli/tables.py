"""Tables on the terminal."""

from typing import TYPE_CHECKING

from unroom.cli.common import console, printable

if TYPE_CHECKING:
    from unroom.report.tables import Table


def show(table: "Table") -> None:
    """Print `table` on stdout."""
    from rich import box
    from rich.table import Table

    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, heading in enumerate(table.header):
        words = table.holds_words(column)
        drawn.add_column(
            printable(heading), justify="left" if words else "right", overflow="fold", no_wrap=not words
        )
    for row in table.rows:
        drawn.add_row(*map(printable, row))
    terminal = console()
    terminal.print(printable(table.title), style="bold")
    terminal.print(drawn, "")
