"""Which columns of a log hold the incident's id and the kind of call."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from meek.files.notices import quoted
from meek.lab.importer import headings
from meek.lab.importer import vocabulary as v
from meek.lab.importer.incidents import SAME_INCIDENT_S, SAME_PLACE_KM, is_placeholder
from meek.lab.importer.samples import Sample, close_call
from meek.lab.importer.time_columns import holds_clocks, holds_dates
from meek.travel.geo import Place, distance_km

# With fewer rows, a column's values say little.
_ENOUGH = 30
_CLOSE = 1.0

Choice = tuple[Sample | None, list[str]]
"""A column, and warnings."""


@dataclass(frozen=True, slots=True)
class Evidence:
    """The sampled rows' times and places, by line, and the columns that are still free."""

    columns: Sequence[Sample]
    times: Mapping[int, datetime]
    places: Mapping[int, Place]
    rows: int


def choose_id(evidence: Evidence) -> Choice:
    """An id is nearly unique, and the rows that share one are of one time and place."""
    scores = {s: score for s in evidence.columns if (score := _id_score(s, evidence)) > 0}
    best = max(scores, key=scores.__getitem__, default=None)
    least = max(3, headings.id_rank(best.heading) + 1 if best else 0)
    refused = [
        f"{quoted(s.heading)} was not taken for the id, since different calls share its values; "
        "--id-column takes it all the same"
        for s in evidence.columns
        if s not in scores and headings.id_rank(s.heading) >= least
    ]
    if not best:
        return None, refused
    # Which of two ids is taken matters only where they would merge different rows.
    rivals = [
        quoted(s.heading)
        for s in scores
        if scores[best] - scores[s] <= _CLOSE and abs(s.distinct / best.distinct - 1) > 0.05
    ]
    return best, refused + close_call("id", quoted(best.heading), rivals, "--id-column")


def _id_score(sample: Sample, evidence: Evidence) -> float:
    rank = headings.id_rank(sample.heading)
    cells = {line: text for line, text in sample.cells.items() if not is_placeholder(text)}
    if rank < 0 or headings.axis(sample.heading) or not cells:
        return 0
    if rank < 3 and not sample.mostly(_could_be_id):
        return 0  # under a bare `Incident` may as well stand what happened
    groups: dict[str, list[int]] = defaultdict(list)
    for line, text in cells.items():
        groups[text].append(line)
    links = Counter(_link(a, b, evidence) for lines in groups.values() for a, b in pairwise(lines))
    filled = len(cells) / evidence.rows
    if rank >= 5:
        # Such numbers may start again each day, and a call may be put right after its first row.
        sound = links["clash"] <= max(1, 0.2 * len(cells)) and (
            len(groups) > 1 or not links["later"]
        )
    else:
        sound = links["clash"] + links["later"] * (rank < 3) <= 0.02 * len(cells) + (rank >= 3)
    if rank == 0:
        lengths = sorted(map(len, groups))
        uniform = lengths[len(lengths) // 10] >= max(5, lengths[-1] - 1) and len(groups) >= _ENOUGH
        sound = sound and filled > 0.95 and (uniform or sample.index == 0)
    if not sound:
        return 0
    # Beside a number for each row, the incident's is the one that joins its units' rows.
    joins = links["same"] > 0.1 * len(cells)
    return (rank + 1) * min(1, filled + 0.1) + 1.5 * joins * (
        rank != 0 or links["same"] >= 5
    ) * filled


def _could_be_id(text: str) -> bool:
    fraction = re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*|\d\d?:\d\d.*|\d{4}-\d\d-\d\d([T ].*)?", text)
    return len(text) <= 64 and text.count(" ") < 2 and not fraction and any(map(str.isdigit, text))


def _link(a: int, b: int, evidence: Evidence) -> str:
    """How two rows with one id are related."""
    times, places = evidence.times, evidence.places
    if a in times and b in times and abs(times[a] - times[b]).total_seconds() > SAME_INCIDENT_S:
        return "later"
    apart = a in places and b in places and distance_km(places[a], places[b]) > SAME_PLACE_KM
    return "clash" if apart else "same"


def choose_kind(evidence: Evidence, rules_met: Callable[[Collection[str]], int]) -> Choice:
    """A kind is one of a few descriptions. `rules_met` counts the rules that some of them match."""
    columns = [s for s in evidence.columns if not (holds_dates(s) or holds_clocks(s))]
    ranks = {s: rank for s in columns if (rank := headings.kind_rank(s.heading)) > 0}
    for code in [s for s in ranks if s.mostly(_is_code)]:
        for text in columns:
            if _describes(text, code):
                ranks[text] = max(ranks.get(text, 0), ranks[code] + 0.5)
    scores = {s: rank * _kind_weight(s, evidence) for s, rank in ranks.items()}
    if guessed := not scores:
        scores = {s: s.distinct**0.1 for s in columns if _could_be_kind(s, evidence)}
    if not scores:
        return None, []
    # Whoever wrote rules has said what the kinds look like.
    met = {s: rules_met(set(s.cells.values())) * (not _is_free_text(s)) for s in scores}
    best = max(scores, key=lambda s: (met[s], scores[s]))
    rivals = [
        quoted(s.heading)
        for s in sorted(scores, key=scores.__getitem__, reverse=True)
        if s != best and met[s] == met[best] and scores[best] - scores[s] < 0.9 * _CLOSE
        if s.distinct > 1 and not (s.mostly(_is_code) and _describes(best, s))
    ]
    warnings = close_call("kind", quoted(best.heading), rivals, "--kind-column")
    if guessed and not warnings:
        warnings = [f"the kind is from {quoted(best.heading)}, by its cells; --kind-column chooses"]
    return best, warnings


def _kind_weight(sample: Sample, evidence: Evidence) -> float:
    weight = min(1.0, 0.2 + len(sample.cells) / evidence.rows)
    commonest = Counter(sample.cells.values()).most_common(1)[0][1]
    if evidence.rows > 1 and commonest > 0.98 * len(sample.cells):
        weight *= 0.1
    if sample.mostly(_is_code):
        weight *= 0.45
    if _is_free_text(sample):
        weight *= 0.05  # one kind for all is of more use than a kind for each
    elif _follows_the_map(sample, evidence):
        weight *= 0.3
    # Between headings that rank alike, the finer is of more use; in a short log it is free text.
    return weight + (-0.01 if evidence.rows >= _ENOUGH else 0.01) / sample.distinct


def _is_code(text: str) -> bool:
    letters = sum(map(str.isalpha, text))
    if any(map(str.isdigit, text)):
        return letters < 3 or (" " not in text and letters < 6)
    return text.isascii() and letters <= 2


def _is_free_text(sample: Sample) -> bool:
    if len(sample.cells) >= _ENOUGH:
        return sample.distinct > max(25, 0.7 * len(sample.cells))
    # In a short log every kind may come once, but kinds are seldom phrases with numbers in them.
    numbered = sample.mostly(lambda text: bool(re.search(r"[^\W\d] \d+\b", text)))
    return 2 < sample.distinct == len(sample.cells) and numbered


def _describes(text: Sample, code: Sample) -> bool:
    """Whether `text` spells out `code`: each of the one goes with one of the other."""
    pairs = {(code.cells[line], cell) for line, cell in text.cells.items() if line in code.cells}
    tied = len(pairs) <= 1.1 * code.distinct and text.distinct >= max(2, 0.7 * code.distinct)
    if not tied or text.mostly(_is_code) or headings.kind_rank(text.heading) < 0:
        return False
    # Among a few rows, any two columns go together.
    return bool(text.words & v.DESCRIPTION) or len(text.cells) >= 3 * len(pairs)


def _could_be_kind(sample: Sample, evidence: Evidence) -> bool:
    """For a heading that says nothing: words that follow neither the map nor the calendar."""
    if headings.kind_rank(sample.heading) or len(sample.cells) < max(_ENOUGH, 0.9 * evidence.rows):
        return False
    if sample.distinct < 3 or _is_free_text(sample) or sample.mostly(_is_code):
        return False
    in_time = sorted(evidence.times, key=evidence.times.__getitem__)
    return not (_follows_the_map(sample, evidence) or _clusters(sample, in_time, evidence))


def _follows_the_map(sample: Sample, evidence: Evidence) -> bool:
    places = evidence.places
    rows = sorted(places, key=lambda line: places[line].lat)
    strip = max(1, round(len(rows) ** 0.5))
    strips = (rows[start : start + strip] for start in range(0, len(rows), strip))
    path = [line for lines in strips for line in sorted(lines, key=lambda n: places[n].lon)]
    return _clusters(sample, path, evidence)


def _clusters(sample: Sample, order: list[int], evidence: Evidence) -> bool:
    """Whether neighbours in this order have the same value far more often than by chance."""
    calls = {evidence.times.get(line): sample.cells[line] for line in order if line in sample.cells}
    values = [*calls.values()]
    if len(values) < _ENOUGH:
        return False
    chance = sum((n / len(values)) ** 2 for n in Counter(values).values())
    alike = sum(a == b for a, b in pairwise(values)) / (len(values) - 1)
    return alike - chance > 0.45 * (1 - chance)
