"""Trips that are no booking's: to a post, or towards a task from which the phone was turned."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from meek.files.conventions import UNSTATED, Conventions
from meek.files.table import PLACE, Column, read_table
from meek.lab.audit.ground import Ground, Point
from meek.lab.audit.rules import Offer, Promise, Violation, time


@dataclass(frozen=True, slots=True)
class Move:
    phone: str
    leave: float
    target: Point

    def violation(self, detail: str) -> Violation:
        return Violation(9, "", self.phone, f"its move at {time(self.leave)} {detail}")


def read_moves(path: Path, conventions: Conventions = UNSTATED) -> list[Move]:
    columns = [Column("phone", ("phone id",)), Column("leave"), *PLACE]
    rows = ((row, row.place()) for row in read_table(path, columns, conventions))
    return [Move(row.name("phone"), row.time("leave"), (to.lat, to.lon)) for row, to in rows]


def check_moves(
    offer: Offer, moves: Iterable[Move], plan: Sequence[Promise], tolerance_s: float
) -> Iterator[Violation]:
    for move in moves:
        early, late = move.leave - tolerance_s, move.leave + tolerance_s
        if busy := next((p for p in plan if p.start < early and late < p.end), None):
            yield move.violation(f"leaves {busy.work.task} unfinished")
        if late < offer.available_from or early > offer.available_until:
            yield move.violation("is outside its shift")


@dataclass(frozen=True, slots=True)
class Wandering:
    """A phone between two bookings. Each move takes it from wherever the one before had got to."""

    ground: Ground
    offer: Offer
    origin: Point
    moves: Sequence[Move]

    def place_at(self, when: float) -> Point:
        place, made = self.origin, [move for move in self.moves if move.leave <= when]
        for move, until in zip(made, [*(move.leave for move in made[1:]), when], strict=False):
            place = self.ground.place_after(place, move.target, self.offer.pace, until - move.leave)
        return place
