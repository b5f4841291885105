"""The demo's running account: a line for each booking, alert, refusal and closure."""

from datetime import datetime

from rich.text import Text

from meek.cli.answers import STYLES
from meek.protocol.messages import Closure, Status
from meek.protocol.text import printable


class Narrator:
    def __init__(self) -> None:
        self._last: dict[str, Status] = {}

    def news(self, status: Status) -> Text | None:
        last, self._last[status.id] = self._last.get(status.id), status
        word, words, style = status.state, status.detail or "", STYLES[status.state]
        if status.state in ("rejected", "failed"):
            if last and last.state == status.state:
                return None
        elif status.start and (last is None or last.booking != status.booking):
            word, style = "moved" if last else "accepted", STYLES["assigned"]
            booking = (
                f"{status.phone}, {status.distance_km:.1f} km away, starts {status.start:%H:%M}"
            )
            words = f"{booking} ({words})" if words else booking
        elif status.alert and last and status.alert != last.alert:
            word, words, style = "alert", status.alert_detail or status.alert, "yellow"
        else:
            return None
        return _line(
            status.at, f"{status.id}  {'+'.join(status.task.requires):<5}", word, style, words
        )


def closing(closure: Closure, at: datetime) -> Text:
    return _line(at, closure.id, "closed", "bold yellow", f"{closure.note}. Phones go round.")


def _line(at: datetime, subject: str, word: str, style: str, words: str) -> Text:
    return Text.assemble(
        (f"{at:%H:%M}  ", "dim"),
        printable(f"{subject}  "),
        (f"{word:<8}", style),
        printable(f"  {words}"),
    )
