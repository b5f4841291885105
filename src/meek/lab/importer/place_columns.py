"""Which columns of a log hold the place, and which way round."""

import re
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from statistics import median

from meek.files.coordinates import parse_longitude, split_point
from meek.files.notices import quoted
from meek.files.numbers import parse_number
from meek.files.sheet import key
from meek.files.stamps import parse_stamp
from meek.lab.importer import headings
from meek.lab.importer.grids import Grid, fitting_grid
from meek.lab.importer.overrides import Overrides
from meek.lab.importer.places import Source, middle
from meek.lab.importer.samples import Sample, Samples, passes
from meek.lab.importer.vocabulary import LAT, LOCATION
from meek.lab.importer.zones import Whereabouts, whereabouts
from meek.protocol.errors import MeekError
from meek.travel.geo import Place, distance_km

_FLAGS = "--lat-column and --lon-column, or with --place-column"
_TWO_NUMBERS = re.compile(r"\d[.,°]\s?\d+\D+\d+[.,°]\s?\d|POINT|\d{5}\D+\d{5}", re.IGNORECASE)
# Two spellings of one place may differ by rounding, or by a blur for privacy.
_SAME_KM = 1.0
# From a zone's chief city: within the first is no evidence, and beyond the second is abroad.
_NEAR_KM, _ABROAD_KM, _ANOTHER_CONTINENT_KM = 50, 1_500, 4_500


@dataclass(slots=True)
class PlaceChoice:
    sources: list[Source] = field(default_factory=list)
    """The first that a row fills is read."""
    warnings: list[str] = field(default_factory=list)
    advice: str = ""
    """How the rows that have a place on a grid alone could be kept."""


def choose_place(samples: Samples, told: Overrides, zone: tzinfo | None) -> PlaceChoice:
    if told.place and (told.lat or told.lon):
        raise MeekError("pass --place-column, or --lat-column and --lon-column, not both")
    named = _named(samples, told)
    candidates = named + [
        source
        for source in _pairs(samples) + _points(samples, told) or _unheaded(samples)
        if not any(set(source.columns) & set(given.columns) for given in named)
    ]
    choice, home = PlaceChoice(), whereabouts(zone or _stated_zone(samples))
    if told.crs or samples.sheet.crs:
        grid = Grid(told.crs or samples.sheet.crs or "")
        candidates = [replace(source, grid=grid) for source in candidates]
        named = candidates[: len(named)]

    gridded = [source for source in candidates if _mostly_projected(source)]
    angular = [s for s in candidates if s not in gridded and (s.places() or s.flipped().places())]
    if told.lat or told.lon or told.place:
        angular = [s for s in angular if s in named or named[0] in angular]
    if angular:
        given = angular[0] in named
        best = angular[0] if given else _best(samples, angular)
        ordered = given and (len(best.columns) > 1 or told.lon_first is not None)
        choice.sources = [_oriented(samples, best, home, ordered, choice.warnings)]
        known = choice.sources[0].places()
        stand_ins = [s for s in angular if s != best and _rank(s) and not given]
        choice.sources += [s for s in stand_ins if _apart_km(s.places(), known) <= _SAME_KM]
    if gridded:
        gridded = [s for s in gridded if s in named] or gridded
        _add_grid(samples, choice, max(gridded, key=lambda s: (_rank(s), len(s.pairs()))), home)
    if not choice.sources:
        # Unreadable cells under the right headings are best explained row by row.
        choice.sources = [s for s in candidates if s.stated][:1]
    if not choice.sources:
        cause = "found no latitude and longitude (addresses must be geocoded first)"
        raise samples.stuck(f"{cause}; name the place with {_FLAGS}")
    return choice


def _named(samples: Samples, told: Overrides) -> list[Source]:
    sources = [_point(samples.named(told.place), told)] if told.place else []
    for names in ((told.lat, told.lon), (told.y, told.x)):
        if any(names):
            pair = (
                samples.named(n) if n else _only(samples, a)
                for n, a in zip(names, "yx", strict=True)
            )
            sources.append(Source(tuple(pair)))
    return sources


def _only(samples: Samples, wanted: str) -> Sample:
    """The other half of a pair of which one was named."""
    found = [(axis, s) for s in samples if (axis := headings.axis(s.heading)) and axis[0] == wanted]
    if not found:
        raise samples.stuck("one column of the place was named; name the other too")
    return max(found, key=lambda pair: (pair[0][1], headings.place_rank(pair[1].heading)))[1]


def _pairs(samples: Samples) -> list[Source]:
    numeric = (s for s in samples if s.share(parse_number) or s.share(parse_longitude))
    axes = {s: axis for s in numeric if (axis := headings.axis(s.heading))}
    pairs = []
    for north, (letter, stated) in axes.items():
        own = headings.qualifiers(north.heading)
        easts = [s for s in axes if axes[s] == ("x", stated)]
        if letter == "y" and easts:
            east = min(
                easts,
                key=lambda s: (
                    len(own ^ headings.qualifiers(s.heading)),
                    abs(s.index - north.index - 0.1),
                ),
            )
            pairs.append(Source((north, east), stated))
    return pairs


def _points(samples: Samples, told: Overrides) -> list[Source]:
    def is_point(text: str) -> bool:
        return bool(_TWO_NUMBERS.search(text)) and passes(split_point, text)

    def placed(sample: Sample) -> bool:
        return sample.mostly(is_point) or (sample.share(is_point) > 0 and names_a_place(sample))

    def names_a_place(sample: Sample) -> bool:
        return bool(sample.words & LOCATION)

    return [_point(sample, told) for sample in samples if placed(sample)]


def _point(sample: Sample, told: Overrides) -> Source:
    formal = sample.mostly(lambda text: split_point(text)[2])
    heading = key(sample.heading)
    lon_first = told.lon_first
    if lon_first is None:
        bare_grid = bool(Source((sample,)).pairs())
        lon_first = formal or bare_grid or bool(re.search("(lon|lng).*lat|xy", heading))
    return Source(
        (sample,), stated=told.lon_first is not None or formal, turned=lon_first != formal
    )


def _unheaded(samples: Samples) -> list[Source]:
    """Under headings that we do not know: neighbouring columns of angles, all close together."""

    def angles(sample: Sample) -> bool:
        fine = [t for t in sample.cells.values() if re.fullmatch(r"-?\d{1,3}[.,]\d{3,}", t)]
        values = sorted(parse_longitude(text) for text in fine if passes(parse_longitude, text))
        trim = len(values) // 10
        return 2 * len(values) > len(sample.cells) and values[-1 - trim] - values[trim] < 20

    return [Source((a, b), stated=False) for a, b in pairwise(samples) if angles(a) and angles(b)]


def _mostly_projected(source: Source) -> bool:
    return len(source.pairs()) > len(replace(source, grid=None).places())


def _rank(source: Source) -> int:
    return headings.place_rank(source.columns[0].heading)


def _apart_km(some: dict[int, Place], others: dict[int, Place]) -> float:
    """Between two readings of the same rows; or between their middles, less a town's breadth."""
    if both := some.keys() & others.keys():
        return median(distance_km(some[line], others[line]) for line in both)
    if not (some and others):
        return float("inf")
    return distance_km(middle([*some.values()]), middle([*others.values()])) / _NEAR_KM


def _best(samples: Samples, sources: list[Source]) -> Source:
    read = {s: max(s.places(), s.flipped().places(), key=len) for s in sources}
    # Stations and the middles of districts are few, where calls are anywhere.
    variety = {source: len(set(places.values())) for source, places in read.items()}
    varied = [s for s in sources if 3 * variety[s] > max(variety.values())]
    best = max(varied, key=lambda s: (_rank(s), s.stated, len(s.columns), len(read[s])))
    for rival in varied:
        away_km = min(_apart_km(s.places(), read[best]) for s in (rival, rival.flipped()))
        alike = (_rank(rival), rival.stated, len(rival.columns))
        if alike == (_rank(best), best.stated, len(best.columns)) and away_km > _SAME_KM:
            cause = f"the place could be from {best} or from {rival}, {away_km:,.0f} km apart"
            raise samples.stuck(f"{cause}; choose with {_FLAGS}")
    return best


def _stated_zone(samples: Samples) -> tzinfo | None:
    for text in (next(iter(sample.cells.values())) for sample in samples):
        offset = parse_stamp(text).zone if passes(parse_stamp, text) else None
        if offset and isinstance(offset, timedelta):
            return timezone(offset)
    return None


def _oriented(
    samples: Samples, source: Source, home: Whereabouts | None, told: bool, warnings: list[str]
) -> Source:
    """The source, or the same the other way round where only that can be right."""
    given, turned = ([*s.places().values()] for s in (source, source.flipped()))
    flags = "--lat-column and --lon-column" if source.columns[1:] else "--lat-first or --lon-first"
    sure, why = len(turned) > 2 * len(given), "the other way they are no latitudes"
    if home and given and not sure:
        here_km, there_km = (home.away_km(middle(p or given)) for p in (given, turned))
        if here_km > max(_NEAR_KM, 3 * there_km):
            why = f"the other way the calls are {here_km:,.0f} km from {home.name}"
            if not (sure := here_km > _ABROAD_KM):
                warnings.append(f"{source} would fit {home.name} better if swapped; {flags} say so")
        elif here_km > _ANOTHER_CONTINENT_KM:
            warnings.append(_abroad(middle(given), home))
    elif given and len(turned) >= len(given) and not (source.stated or told):
        at = middle(given)
        warnings.append(
            f"nothing shows which way round {source} is; read so, the calls are about latitude "
            f"{at.lat:.1f}, longitude {at.lon:.1f}. Pass --timezone to check that, or {flags}"
        )
    if not sure:
        return source
    if told:
        warnings.append(f"{source} were read as you said, but look swapped")
        return source
    if source.stated and source.columns[1:]:
        cause = f"{source} look swapped: {why.replace('the other way', 'as they are headed,')}"
        raise samples.stuck(f"{cause}; say which is which with {flags}")
    how = "as the latitude" if source.columns[1:] else "with its parts in the other order"
    last = quoted(source.columns[-1].heading)
    warnings.append(f"read {last} {how}, since {why}; {flags} overrule that")
    return source.flipped()


def _abroad(at: Place, home: Whereabouts) -> str:
    mended = {"longitudes": Place(at.lat, -at.lon), "latitudes": Place(-at.lat, at.lon)}
    slip = next((name for name, place in mended.items() if home.away_km(place) < 2_500), None)
    hint = f"have the {slip} the wrong sign?" if slip else "is that the right zone?"
    return f"the calls are {home.away_km(at):,.0f} km from {home.name}; {hint}"


def _add_grid(
    samples: Samples, choice: PlaceChoice, source: Source, home: Whereabouts | None
) -> None:
    known = choice.sources[0].places() if choice.sources else {}
    pairs, grid = source.pairs(), source.grid
    both = [(pairs[line], known[line]) for line in sorted(pairs.keys() & known.keys())]
    if not grid or grid.in_degrees:
        if not known:
            line, cells = next(row for row in source.sampled() if row[0] in pairs)
            raise samples.stuck(
                f"{' and '.join(map(quoted, cells))} on line {line}, under {source}, are not in "
                "degrees; name their coordinate system with --crs, such as --crs EPSG:27700 "
                "(the publisher's notes give it), or convert them to degrees"
                + (
                    "; or have they lost their decimal point?"
                    if source.columns[0].words & LAT
                    else ""
                )
            )
        if pairs.keys() - known.keys():
            code = fitting_grid(both)
            how = f"--crs {code}, which fits the rows that have both" if code else "--crs"
            choice.advice = f"rows with no degrees have a place under {source}: pass {how}"
        return

    def fits(way: Source) -> bool:
        places = way.places()
        if both:
            return _apart_km(places, known) <= _SAME_KM
        at = middle([*places.values()]) if places else None
        return bool(
            at and grid.covers(at) and (not home or home.away_km(at) < _ANOTHER_CONTINENT_KM)
        )

    # In much of Europe and Asia a grid's x points north.
    ways = [way for way in (source, source.flipped()) if fits(way)]
    if not ways:
        raise samples.stuck(_misfit(source, grid, known, fitting_grid(both)))
    if ways[0] != source:
        choice.warnings.append(f"read {source} the other way round, which alone fits {grid.name}")
    choice.sources.append(ways[0])


def _misfit(source: Source, grid: Grid, known: dict[int, Place], code: str | None) -> str:
    places = source.places()
    if not places:
        outcome = "are no places"
    elif known.keys() & places.keys():
        outcome = f"are {_apart_km(places, known):,.0f} km from the same rows' degrees"
    else:
        at = middle([*places.values()])
        outcome = f"are about {at.lat:.1f}, {at.lon:.1f}, outside its area or the time zone's"
    hint = f"--crs {code} fits" if code else "check --crs, and its unit"
    return f"in {grid.name} (unit: {grid.unit}), {source} {outcome}; {hint}"
