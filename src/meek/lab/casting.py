"""A scenario's phones as emulated ones, and its tasks as a client submits them."""

from typing import Any

from meek.coordinator.scheduling.model import Phone, Task
from meek.phone_agent.emulated.habits import PhoneSpec
from meek.protocol.clock import moment


def spec_of(phone: Phone) -> PhoneSpec:
    shift = (phone.available_until, phone.available_from, phone.breaks)
    return PhoneSpec(
        phone.id, phone.place, phone.capabilities, phone.max_speed_kmh, *shift, phone.mode
    )


def terms_of(task: Task) -> dict[str, Any]:
    """The fields of its request, which are also the arguments of `Client.submit`."""
    return {
        "id": task.id,
        "lat": task.place.lat,
        "lon": task.place.lon,
        "not_before": moment(task.not_before),
        **_own_terms(task),
        "priority": task.priority,
        "flexible": task.flexible,
        "together": task.together,
        "team": [_own_terms(member) for member in task.team] or None,
    }


def _own_terms(member: Task) -> dict[str, Any]:
    return {
        "requires": sorted(member.requires),
        "duration_s": member.duration_s,
        "finish_by": moment(member.finish_by),
    }
