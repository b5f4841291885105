"""Distinct phones for the members of a team.

Phones are numbers here. A team is small, so augmenting paths are quick enough, and a member needs
no more candidates than the team has members.
"""

from collections.abc import Sequence
from typing import NamedTuple


class Matching(NamedTuple):
    member_of: dict[int, int]
    """By phone."""
    short: list[int]
    """Members who have too few phones between them. Empty when every member has one."""


def match(candidates: Sequence[Sequence[int]], without: int | None = None) -> Matching:
    member_of: dict[int, int] = {}

    def seat(member: int, tried: set[int]) -> bool:
        for phone in sorted(candidates[member], key=member_of.__contains__):
            if phone != without and phone not in tried:
                tried.add(phone)
                if phone not in member_of or seat(member_of[phone], tried):
                    member_of[phone] = member
                    return True
        return False

    for member in range(len(candidates)):
        if not seat(member, tried := set[int]()):
            return Matching(member_of, sorted([member, *(member_of[phone] for phone in tried)]))
    return Matching(member_of, [])


def indispensable(candidates: Sequence[Sequence[int]]) -> list[int]:
    """The phones without which these members could not all have one."""
    scarce = [phones for phones in candidates if len(phones) <= len(candidates)]
    return [p for p in match(scarce).member_of if match(scarce, p).short] if scarce else []
