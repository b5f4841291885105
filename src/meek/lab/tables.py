"""A table of results, already put into words."""

from dataclasses import dataclass

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from meek.protocol.errors import missing_extra
from meek.protocol.text import printable


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    header: list[str]
    groups: list[list[list[str]]]
    """Rows, in groups that are set apart."""
    labels: int
    """How many columns hold words. The rest hold numbers."""

    def print(self) -> None:
        console = Console()
        if not console.is_terminal:
            console.width = 500  # a row stays on one line, for grep
        columns = (
            Column(name, justify="left" if i < self.labels else "right", overflow="fold")
            for i, name in enumerate(self.header)
        )
        table = RichTable(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
        for group in self.groups:
            for row in group:
                table.add_row(*(Text(printable(cell)) for cell in row))
            table.add_section()
        console.print(Text(printable(self.title), "bold"))
        console.print(table)
        console.print()


def why_no_plots() -> str | None:
    """What to say where there can only be tables."""
    return missing_extra("lab", "matplotlib", purpose="Plotting")


def shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
