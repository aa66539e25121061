"""Tables on the terminal."""

from typing import TYPE_CHECKING

from unroom.cli.common import console, printable

if TYPE_CHECKING:
    from unroom.report.tables import Table

GAP = 2  # spaces between columns


def show(table: "Table") -> None:
    """Print `table` on stdout. Notes that would not fit beside their rows go beneath."""
    from rich import box
    from rich.table import Table

    terminal = console()
    width = sum(max(map(len, column)) + GAP for column in zip(table.header, *table.rows, strict=True)) - GAP
    table, notes = table.split_notes() if width > terminal.width else (table, [])
    drawn = Table(box=box.SIMPLE_HEAD, padding=(0, GAP - 1, 0, 0), pad_edge=False, show_edge=False)
    for column, heading in enumerate(table.header):
        words = table.holds_words(column)
        drawn.add_column(
            printable(heading), justify="left" if words else "right", overflow="fold", no_wrap=not words
        )
    for row in table.rows:
        drawn.add_row(*map(printable, row))
    terminal.print(printable(table.title), style="bold")
    terminal.print(drawn)
    terminal.print(*map(printable, notes), "", sep="\n", soft_wrap=True)
