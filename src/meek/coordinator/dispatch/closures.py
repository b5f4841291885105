"""Closing and opening roads."""

from meek.coordinator.dispatch import replies
from meek.coordinator.dispatch.region import Region
from meek.coordinator.dispatch.views import Fields
from meek.protocol.messages import CloseRequest, OpenRequest


def answer(region: Region, request: CloseRequest | OpenRequest, now: float) -> Fields:
    return replies.invalid("no_map", "the coordinator has no map; start it with --roads")
