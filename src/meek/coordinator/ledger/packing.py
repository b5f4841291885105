"""JSON in a third of its size: zlib, primed with what records and events always say.

A packed value is one byte that names its primer, and then a raw deflate stream. A released primer
never changes; a better one takes the next number.
"""

import zlib
from collections.abc import Sequence
from itertools import accumulate
from operator import sub
from typing import Any

_PRIMERS = {
    1: (
        b'{"changes":{"members":[[{"note":[null,"priority":["routine","urgent","emergency"],'
        b'"team":true,"together":true,"flexible":true,"hard_deadline":true,"soonest":'
        b'"max_delay_s":"mode":"shift":[null,"breaks":"late":true,"until":"event":"started",'
        b'"former":[{"member":0,"number":"refused_by":["handled":["amended_at":{"late_reports":['
        b'"moved_from":"reason":"declined","unavailable","unreachable","offline","replanned",'
        b'"alert":"silent","not_started","overrun","late","detail":null}'
        b'"outcome\\":\\"rejected\\",\\"reason\\":\\"all_busy\\",\\"detail\\":\\"'
        b'\\",\\"earliest_start\\":\\"20"earliest_start":"reason":"all_busy","detail":"'
        b'\\"team\\":[{\\"state\\":\\"assigned\\",\\"requires\\":[\\"\\"],\\"duration_s\\":'
        b'{"digest":"","not_before":1,"members":[{"requires":["medic"],"duration_s":600.0,'
        b'"finish_by":1,"booking":{"number":1,"phone":"","start":1,"distance_km":0.,"booked_at":1'
        b',"state":"cancelled"}}],"state":"done","started_at":1,"done_at":1,"delay_s":'
        b',"overrun_s":,"approach":[,"visited":true}}],"limits_start":true,'
        b'"answer":"{\\"op\\":\\"submit\\",\\"id\\":\\"\\",\\"outcome\\":\\"accepted\\",'
        b'\\"phone\\":\\"\\",\\"booking\\":1,\\"start\\":\\"20Z\\",\\"end\\":\\"20Z\\",'
        b'\\"distance_km\\":0.}","revision":2,"changed_at":1,"bookings_made":1}'
        b'{"phone":"","booking":1,"member":0,"start":1,"end":1,"distance_km":0.,"origin":['
        b'],"ready_at":1,"max_speed_kmh":30.0,"capabilities":["medic"],"why":"the shortest move",'
        b'"verdicts":{"had_slot":,"busy":,"off_shift":,"no_route":,"too_far":,"unavailable":'
        b',"lacks_capability":},"nearest":{"ids":"","verdicts":"","steps":[]}}'
        b'{"phone":"","booking":1,"member":0,"reported_at":1'
    )
}
_LATEST = max(_PRIMERS)
_MARK = bytes([_LATEST])
# A small window and table, since each value starts from a copy of this state.
_PRIMED = zlib.compressobj(6, zlib.DEFLATED, -12, 4, zdict=_PRIMERS[_LATEST])

_VERDICTS = (
    "lacks_capability",
    "unavailable",
    "too_far",
    "off_shift",
    "busy",
    "had_slot",
    "no_route",
)
_DIGITS = {verdict: str(digit) for digit, verdict in enumerate(_VERDICTS)}


def pack(text: bytes) -> bytes:
    packer = _PRIMED.copy()
    return _MARK + packer.compress(text) + packer.flush()


def unpack(packed: bytes) -> bytes:
    try:
        unpacker = zlib.decompressobj(-15, zdict=_PRIMERS[packed[0]])
        return unpacker.decompress(packed[1:])
    except (LookupError, TypeError, zlib.error) as error:
        raise ValueError("a packed value cannot be read") from error


def in_columns(nearest: Sequence[Sequence[Any]]) -> Any:
    """A decision's nearest phones, its bulkiest part. What this form cannot hold stays as it is.

    Each verdict is a digit, and each distance is its step from the last, in tens of metres.
    """
    try:
        ids, verdicts, km = zip(*nearest, strict=True)
        digits, tens = "".join([_DIGITS[v] for v in verdicts]), [round(d * 100) for d in km]
    except (KeyError, ValueError, OverflowError):
        return nearest
    if tuple([d / 100 for d in tens]) != km:
        return nearest
    return {"ids": " ".join(ids), "verdicts": digits, "steps": [*map(sub, tens, [0, *tens])]}


def from_columns(nearest: Any) -> Any:
    if not isinstance(nearest, dict):
        return nearest
    try:
        columns = (nearest["ids"].split(), nearest["verdicts"], accumulate(nearest["steps"]))
        return [[name, _VERDICTS[int(v)], d / 100] for name, v, d in zip(*columns, strict=True)]
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError("a decision's nearest phones cannot be read") from error
