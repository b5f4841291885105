"""One HTML file with no script, which loads nothing from elsewhere."""

from collections.abc import Iterator, Sequence
from html import escape

from meek.lab.compare.conclusion import answer, chosen_fleet
from meek.lab.compare.results import FleetResults
from meek.lab.compare.tables import footnotes, group_tables, overall_table
from meek.lab.tables import Table, why_no_plots
from meek.protocol import VERSION
from meek.protocol.text import count, printable

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem }
img { max-width: 100% }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)); gap: 1rem }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .15rem .8rem; text-align: right }
.label { text-align: left }
tbody { border-top: 1px solid #ccc } tbody tr:hover { background: #f3f3f3 }
summary { font-size: 1.2rem; font-weight: 600; cursor: pointer; padding: .5rem 0 }
details { border-top: 1px solid #ccc }
.answer { font-size: 1.35rem; font-weight: 600; margin-bottom: 0 }
.note { color: #555; font-size: .9rem }
</style>"""

_SHIFTED = (
    "Each policy is shifted a little sideways, so that none hides another with the same result."
)
_METHOD = [
    "Move is the mean journey to an accepted task. Wait runs from the window's opening to the "
    "start, over accepted tasks only, so rejecting hard tasks shortens it; p90 is its 90th "
    "percentile. A task counts under each capability that it needs. A team counts as one "
    "task, and its move and wait are the means of its members.",
    "The lead over greedy is in percentage points of acceptance. Its 95% interval comes from the "
    "paired differences in ten consecutive parts of the log. Where it holds zero, this log does "
    "not tell the two apart.",
]


def html_report(name: str, about: Sequence[str], fleets: Sequence[FleetResults]) -> str:
    return "\n".join(_page(name, about, fleets)) + "\n"


def _page(name: str, about: Sequence[str], fleets: Sequence[FleetResults]) -> Iterator[str]:
    yield _HEAD
    yield _tag("title", f"{name}: policies compared")
    yield _tag("h1", f"{name}: policies compared")
    headline, *rest = answer(fleets)
    yield _tag("p", headline, "answer")
    yield _tag("p", " ".join(rest))
    yield _tag("h2", "What this assumes")
    yield f"<ul>{''.join(_tag('li', sentence) for sentence in about)}</ul>"
    yield _tag("h2", "Results")
    if no_plots := why_no_plots():
        yield _tag("p", no_plots, "note")
    else:
        from meek.lab.compare.charts import overview

        images = (_image(uri, title) for title, uri in overview(fleets).items())
        yield f'<div class="charts">{"".join(images)}</div>'
        if len(fleets) > 1:
            yield _tag("p", _SHIFTED, "note")
    yield from _table(overall_table(fleets))
    yield from (_tag("p", note, "note") for note in footnotes(fleets))
    for fleet in fleets:
        yield "<details open>" if fleet is chosen_fleet(fleets) else "<details>"
        yield _tag("summary", f"With {count(len(fleet.phones), 'phone')}")
        if not no_plots:
            yield from _fleet_plots(fleet)
        for table in group_tables(fleet):
            yield from _table(table)
        yield "</details>"
    yield _tag("h2", "How to read this")
    yield from (_tag("p", text, "note") for text in [*_METHOD, f"Made by meek {VERSION}."])
    yield "</html>"


def _fleet_plots(fleet: FleetResults) -> Iterator[str]:
    from meek.lab.compare.charts import by_capability, rejection_map

    uri, outside = rejection_map(fleet)
    yield _image(uri, "Map of rejected tasks, for each policy")
    caption = "Rejected tasks, by reason. North is up, and the axes are in km."
    if outside:
        caption += f" Left off, far from the rest: {count(outside, 'task')}."
    yield _tag("p", caption, "note")
    if len(fleet.results[0].by_capability) > 1:
        yield _image(by_capability(fleet), "Tasks accepted, by capability")


def _table(table: Table) -> Iterator[str]:
    def row(tag: str, cells: list[str]) -> str:
        kinds = ["label"] * table.labels + [""] * (len(cells) - table.labels)
        return f"<tr>{''.join(_tag(tag, *cell) for cell in zip(cells, kinds, strict=True))}</tr>"

    yield f'<div class="wide"><table aria-label="{escape(table.title)}">'
    yield f"<thead>{row('th', table.header)}</thead>"
    for group in table.groups:
        yield f"<tbody>{''.join(row('td', cells) for cells in group)}</tbody>"
    yield "</table></div>"


def _tag(tag: str, text: str, kind: str = "") -> str:
    """All text reaches the page through here."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(printable(text))}</{tag}>"


def _image(uri: str, description: str) -> str:
    return f'<img src="{uri}" alt="{escape(description)}">'
