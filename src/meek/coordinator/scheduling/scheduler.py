"""One decision: find the slots, let the policy pick among those allowed, and check its pick."""

import contextlib
import math
import traceback
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from meek.coordinator.scheduling.choice import Choice, Policy
from meek.coordinator.scheduling.decision import Decision, Placement
from meek.coordinator.scheduling.history import History
from meek.coordinator.scheduling.model import Booking, Plan, Task
from meek.coordinator.scheduling.policies.simple import soonest
from meek.coordinator.scheduling.rearranging.room import Plans, Room
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.slots import Slot, Slots, find_slots
from meek.coordinator.scheduling.teams import (
    Held,
    Offer,
    candidates,
    indispensable,
    match,
    prompt,
    simultaneous,
)
from meek.coordinator.scheduling.verdicts import Rejection, Search, Verdicts, rejection
from meek.protocol.errors import MeekError
from meek.travel.geo import Floats

# No flexible booking is disturbed to gain less than this, even for an emergency.
_LEAST_GAIN_S = 10.0
_MADE_ROOM = "flexible bookings made room for it"


class PolicyError(MeekError):
    """A policy raised, or returned something that is not one of its slots."""


@dataclass(frozen=True, slots=True)
class Limits:
    """Whom a task may go to, beyond what the task itself says."""

    without: Collection[str] = ()
    only: Collection[str] | None = None
    held: Mapping[int, Held] = field(default_factory=dict)
    """By member."""
    only_held: bool = False
    """Each member may go only to the phone that `held` names for it."""
    soonest: bool = False
    """The soonest slot is taken, whatever the priority."""

    def of(self, member: Task) -> "Limits":
        return replace(self, only=[self.held[member.member].phone]) if self.only_held else self

    def allow(self, phone: str) -> bool:
        return phone not in self.without and (self.only is None or phone in self.only)


@dataclass(slots=True)
class Scheduler:
    """The part that the simulator and the live coordinator share."""

    schedule: Schedule
    policy: Policy
    turnout_s: float = 0.0
    seed: int = 0
    history: History = field(default_factory=History)
    max_delay_s: float = 300.0

    def consider(self, task: Task, now: float, limits: Limits | None = None) -> "Case":
        return Case(self, task, now, limits or Limits())

    def decide(self, task: Task, now: float, limits: Limits | None = None) -> Decision:
        """This changes nothing. To book the task, have the schedule adopt the decision's plans."""
        return self.consider(task, now, limits).decide()


class Case:
    """One task at one moment. It holds until the schedule next changes."""

    def __init__(self, scheduler: Scheduler, task: Task, now: float, limits: Limits) -> None:
        self._scheduler, self._schedule = scheduler, scheduler.schedule
        self.task, self._now, self._limits = task, now, limits
        delays_s = {"routine": math.inf, "urgent": scheduler.max_delay_s, "emergency": 0.0}
        self._delay_s = 0.0 if limits.soonest else delays_s[task.priority]

    @cached_property
    def searches(self) -> list[Search]:
        """For each member."""
        alike: dict[object, Search] = {}
        searches = []
        for member in self.task.members:
            held = self._limits.held.get(member.member)
            key = (member.requires, member.duration_s, member.finish_by, held)
            same = alike[key] = alike.get(key) or self._search(member)
            if same.choice.task is not member:
                same = replace(same, choice=replace(same.choice, task=member))
            searches.append(same)
        return searches

    @property
    def choice(self) -> Choice:
        """The first member's, with every slot that it has."""
        return self.searches[0].choice

    def rejection(self) -> tuple[Rejection, Verdicts]:
        """The reason, for a task that could not be booked."""
        return rejection(self.searches)

    def decide(self, policy: Policy | None = None) -> Decision:
        policy = soonest if self._delay_s == 0 else policy or self._scheduler.policy
        held = [self._limits.held.get(member.member) for member in self.task.members]
        offers = [Offer.of(s.choice.slots, h) for s, h in zip(self.searches, held, strict=True)]
        if self.task.together and len(offers) > 1:
            wanted = next((h.start for h in held if h and self._delay_s == math.inf), None)
            found = simultaneous(offers, wanted)
            plain = self._staff(found, policy, makes_room=False) if found else Decision()
            return self._with_room_together(plain, policy) if self._schedule.flexible else plain
        if found := prompt(offers, self._delay_s):
            return self._staff(found, policy, makes_room=self._delay_s < math.inf)
        return self._squeeze(policy) if self._schedule.flexible else Decision()

    def _search(self, member: Task, without: Collection[str] = ()) -> Search:
        scheduler, schedule, limits = self._scheduler, self._schedule, self._limits.of(member)
        offered = schedule.takes_work.copy()
        if limits.only is not None:
            offered &= schedule.rows_for(limits.only)
        if limits.without or without:
            offered &= ~schedule.rows_for([*limits.without, *without])
        capable = schedule.capable(member.requires)
        turnout_s = scheduler.turnout_s + schedule.margin_s
        ready_at: float | Floats = self._now + turnout_s
        if (held := limits.held.get(member.member)) and held.ready:
            ready_at = np.where(schedule.rows_for([held.phone]), self._now, ready_at)
        slots = find_slots(schedule, member, ready_at, offered & capable)
        choice = Choice(member, slots, self._now, turnout_s, scheduler.history, scheduler.seed)
        return Search(choice, offered, capable)

    def _staff(self, offers: Sequence[Offer], policy: Policy, makes_room: bool) -> Decision:
        """Each member in turn picks among the phones that the rest can do without."""
        schedule, members = self._schedule, self.task.members
        makes_room = makes_room and bool(schedule.flexible)
        waiting = sorted(range(len(offers)), key=lambda i: self._kept(i, offers[i].slots) is None)
        plans: Plans = {}
        placed: dict[int, Placement] = {}
        taken: set[int] = set()
        with schedule.trial() if len(offers) > 1 else contextlib.nullcontext():
            while waiting:
                index = waiting.pop(0)
                rest = [candidates(offers[i].phones, len(offers), taken) for i in waiting]
                offer = offers[index].without([*taken, *indispensable(rest)]).within(self._delay_s)
                member, changed = members[index], None
                if makes_room:
                    first = float(offer.slots.start.min())
                    needed = [schedule.phone_ids[head] for head in match(rest).member_of]
                    before = first - max(self._delay_s, _LEAST_GAIN_S)
                    changed = self._room(member, [*plans, *needed], before)
                if not changed:
                    slot = self._kept(index, offer.slots) or self._pick(index, offer.slots, policy)
                    plan = schedule.plans[slot.phone]
                    # A booking that is cut off takes the phone nowhere.
                    reached = set(range(slot.position)).difference(schedule.cut_off(plan))
                    origin = plan.place_before(max(reached, default=-1) + 1)
                    placed[index] = Placement(member, slot, origin)
                    changed = {slot.phone: self._with(plan, member, slot)}
                plans |= changed
                if waiting:
                    taken.update(schedule.rows_of(name)[0] for name in changed)
                    schedule.adopt(changed)
        if len(placed) == len(members):
            return Decision(plans, tuple(placed[index] for index in range(len(members))))
        why = {i: placement.slot.why for i, placement in placed.items()}
        return self._decision(plans, why)

    def _squeeze(self, policy: Policy) -> Decision:
        """There are too few slots, so room is made for whoever has none."""
        schedule, members = self._schedule, self.task.members
        plans: Plans = {}
        why: dict[int, str] = {}
        order = sorted(range(len(members)), key=lambda i: len(self.searches[i].choice.slots))
        with schedule.trial():
            for index in order:
                member = members[index]
                used = [name for name, plan in plans.items() if plan.without(member.id) != plan]
                slots = (self._search(member, used) if plans else self.searches[index]).choice.slots
                if len(slots):
                    slot = self._pick(index, Offer.of(slots).within(self._delay_s).slots, policy)
                    why[index] = slot.why
                    changed = {slot.phone: self._with(schedule.plans[slot.phone], member, slot)}
                elif not (changed := self._room(member, used) or {}):
                    return Decision()
                plans |= changed
                if index != order[-1]:
                    schedule.adopt(changed)
        return self._decision(plans, why)

    def _with_room_together(self, plain: Decision, policy: Policy) -> Decision:
        """Find when the last member could start if room were made, and hold all to that time."""
        scheduler, members = self._scheduler, self.task.members
        if plain.slot and self._delay_s == math.inf:
            return plain
        apart = [replace(member, together=False) for member in members]
        limits = replace(self._limits, soonest=True)
        first = scheduler.decide(Task.of_members(apart), self._now, limits)
        time = max((placed.slot.start for placed in first.placements), default=math.inf)
        latest = plain.slot.start - max(self._delay_s, _LEAST_GAIN_S) if plain.slot else math.inf
        if time > min(latest, *(member.start_by for member in members)):
            return plain
        pinned = [replace(m, not_before=time, finish_by=time + m.duration_s) for m in apart]
        found = scheduler.consider(Task.of_members(pinned), self._now, self._limits).decide(policy)
        if not found.placements:
            return plain
        real = {pin: self._booking(m, time) for pin, m in zip(pinned, members, strict=True)}
        plans = {
            name: plan.holding(tuple(real.get(booking.task, booking) for booking in plan.bookings))
            for name, plan in found.plans.items()
        }
        return self._decision(plans, dict(enumerate(p.slot.why for p in found.placements)))

    def _room(self, member: Task, used: Collection[str], before: float = math.inf) -> Plans | None:
        allowed = self._limits.of(member).allow
        return self._rooms.make(self._booking(member, 0.0), allowed, used, before)

    @cached_property
    def _rooms(self) -> Room:
        return Room(self._schedule, self._now, self._scheduler.turnout_s, len(self.task.members))

    def _decision(self, plans: Plans, why: Mapping[int, str]) -> Decision:
        members = enumerate(self.task.members)
        named = {(member.id, member.member): why.get(i, _MADE_ROOM) for i, member in members}
        return Decision.of(self._schedule, plans, named)

    def _booking(self, member: Task, start: float) -> Booking:
        return Booking(member, start, keeps_phone=bool(self.task.team))

    def _with(self, plan: Plan, member: Task, slot: Slot) -> Plan:
        return plan.with_booking(self._booking(member, slot.start), slot.position)

    def _kept(self, index: int, slots: Slots) -> Slot | None:
        """On the phone that holds it, as near to its present time as can be."""
        held = self._limits.held.get(self.task.members[index].member)
        if not held:
            return None
        wanted = held.start if self._delay_s == math.inf else -math.inf
        own = slots.where(self._schedule.rows_for([held.phone])[slots.rows])
        options = [slot.at(min(max(wanted, slot.start), slot.latest_start)) for slot in own]
        best = min(options, key=lambda s: (abs(s.start - max(wanted, 0)), s.position), default=None)
        return best and best.because("it keeps its phone")

    def _pick(self, index: int, slots: Slots, policy: Policy) -> Slot:
        if self._delay_s < math.inf:
            slots = slots.between(-math.inf, float(slots.start.min()) + self._delay_s + 1e-3)
        choice = self.searches[index].choice
        if slots is not choice.slots:
            choice = replace(choice, slots=slots)
        try:
            picked = policy(choice)
        except Exception as error:
            # The last line of the policy's own file, and not one deep in a library that it calls.
            frames = traceback.extract_tb(error.__traceback__)
            own = frames[min(1, len(frames) - 1)].filename
            frame = next(frame for frame in reversed(frames) if frame.filename == own)
            raise PolicyError(
                f"the policy failed on task {self.task.id}: {error!r}, "
                f"in {frame.filename}, line {frame.lineno}"
            ) from error
        return _checked(picked, slots, self.task)


def _checked(picked: object, slots: Slots, task: Task) -> Slot:
    schedule = slots.schedule
    if isinstance(picked, Slot):
        with contextlib.suppress(TypeError):
            for row in schedule.rows_of(picked.phone):
                if schedule.position.item(row) == picked.position:
                    for offered in map(slots.__getitem__, (slots.rows == row).nonzero()[0]):
                        if offered.start <= picked.start <= offered.latest_start:
                            return offered.at(float(picked.start)).because(str(picked.why))
    raise PolicyError(f"the policy returned {picked!r}, which is not a slot for task {task.id}")
