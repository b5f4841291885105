"""The flags that describe a task, for `submit`, `quote` and `amend`."""

import re
from datetime import datetime
from typing import Any

import click

from meek.cli.options import Decorator, bundle, option
from meek.cli.values import LIST, TASK_DURATION, WHEN, Parsed, ahead
from meek.protocol import limits
from meek.protocol.durations import parse_duration
from meek.protocol.errors import MeekError

PRIORITY = click.Choice(["routine", "urgent", "emergency"], case_sensitive=False)
_MEMBER = re.compile(
    r"(?:(?P<n>\d{1,3})(?:\s*\*|(?=@)|$))?(?P<requires>[^@]*)(?:@(?P<duration>.*))?"
)


def timed(fields: dict[str, Any], now: datetime) -> dict[str, Any]:
    """With the window's times counted from the region's clock, which may not be this computer's."""
    not_before = ahead(fields["not_before"], now)
    finish_by = ahead(fields["finish_by"], now, after=not_before)
    return {**fields, "not_before": not_before, "finish_by": finish_by}


def parse_team(text: str) -> list[dict[str, Any]]:
    """The members in `3`, or in `2*medic,driver+medic@20m`."""
    team: list[dict[str, Any]] = []
    for entry in text.split(","):
        match = _MEMBER.fullmatch(entry.strip())
        if not (match and entry.strip()):
            raise ValueError(f"{text!r} is not a team such as 3 or 2*medic,driver+medic@20m")
        member: dict[str, Any] = {}
        if match["requires"].strip():
            member["requires"] = match["requires"].split("+")
        if match["duration"] is not None:
            member["duration_s"] = parse_duration(match["duration"])
        team += [member] * int(match["n"] or 1)
    if not 1 <= len(team) <= limits.TEAM:
        raise ValueError(f"a team has 1 to {limits.TEAM} members")
    return team


def _amendable(*, required: bool) -> list[Decorator]:
    needed = {"required": required}
    return [
        option("--lat", type=float, help="Latitude in degrees.", **needed),
        option("--lon", type=float, help="Longitude in degrees.", **needed),
        option("--duration", "duration_s", type=TASK_DURATION, help="Work, as 10m.", **needed),
        option(
            "--start-within", "start_within_s", type=TASK_DURATION, help="Latest start, as 15m."
        ),
        option("--finish-by", type=WHEN, help="Latest end instead: 14:00, 2h or a date and time."),
        option("--not-before", type=WHEN, help="Earliest start, written in the same ways."),
        option("--requires", metavar="NAME", help="A capability that it needs.", **LIST),
        option("--note", help="Text for the responder."),
        option(
            "--priority",
            type=PRIORITY,
            help="An emergency gets the soonest responder, and an urgent task one nearly as soon.",
        ),
    ]


def _task(**fields: Any) -> dict[str, Any]:
    if (fields["start_within_s"] is None) == (fields["finish_by"] is None):
        raise MeekError("give exactly one of --start-within and --finish-by")
    if fields["together"] and not fields["team"]:
        raise MeekError("--together needs --team")
    team = [member for members in fields["team"] for member in members]
    return {**fields, "priority": fields["priority"] or "routine", "team": team or None}


def _changes(requires_nothing: bool, **fields: Any) -> dict[str, Any]:
    if requires_nothing and fields["requires"]:
        raise MeekError("give --requires or --requires-nothing, not both")
    if (fields["lat"] is None) != (fields["lon"] is None):
        raise MeekError("give both --lat and --lon, or neither")
    if fields["start_within_s"] is not None and fields["finish_by"] is not None:
        raise MeekError("give --start-within or --finish-by, not both")
    fields["requires"] = [] if requires_nothing else fields["requires"] or None
    if all(value is None for value in fields.values()):
        raise MeekError("give at least one thing to change, such as --note")
    return fields


task_options = bundle(
    "task",
    _task,
    [
        option("--id", help="The task's id, unique in the region.  [default: a random one]"),
        *_amendable(required=True),
        option(
            "--team",
            type=Parsed("members", parse_team),
            multiple=True,
            help="Send several responders: 3, or what each needs, as 2*medic,driver+medic@20m.",
        ),
        option("--together", is_flag=True, help="The team's members start at the same time."),
        option("--flexible", is_flag=True, help="Promise the window only: the booking may shift."),
        option("--hard-deadline", is_flag=True, help="Fail it when nobody can start it in time."),
        option("--phone", metavar="PHONE", help="As a supervisor: that phone or none."),
    ],
)
change_options = bundle(
    "changes",
    _changes,
    [
        *_amendable(required=False),
        option("--requires-nothing", is_flag=True, help="Take away its need for capabilities."),
    ],
)
member_option = option(
    "--member",
    type=click.IntRange(0, limits.TEAM - 1),
    metavar="N",
    help="The member of a team that is meant, counted from 0.",
)
