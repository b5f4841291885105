"""What a page, an alert's button and a tracker may ask. Every key comes in the body, or is a
tracker's: none is in a cookie, so that another site has nothing to borrow."""

import secrets
import time
from typing import Annotated, Literal, TypeVar

import structlog
from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from meek.phone_agent.owntracks.app import is_vague
from meek.protocol.fields import Label, Lat, Lon
from meek.responders import traccar
from meek.responders.handset import Outcome
from meek.responders.memory import Kind, Step
from meek.responders.service import Service
from meek.responders.team import Access
from meek.responders.view import View
from meek.travel.geo import Place

log = structlog.get_logger()

# Ages, and not times, since a phone's clock may be wrong.
_Age = Annotated[float, Field(ge=0, le=1e8)]


class _Keyed(BaseModel):
    key: str


class _Press(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    id: Label
    kind: Kind | Literal["undo", "test"]
    task: Label = ""
    booking: int = 0
    age_s: _Age = 0
    undoes: Label = ""


class _Position(BaseModel):
    lat: Lat
    lon: Lon
    accuracy_m: float
    age_s: _Age


class _Sync(_Keyed):
    presses: list[_Press] = Field([], max_length=50)
    position: _Position | None = None


class _Button(_Keyed):
    kind: Step


K = TypeVar("K", bound=_Keyed)


class Api:
    def __init__(self, service: Service) -> None:
        self._service = service

    async def sync(self, request: web.Request) -> web.Response:
        """Take what a page has queued, and return all that it shows."""
        service = self._service
        asked, access = await self._admit(request, _Sync)
        outcomes = {press.id: self._press(access, press) for press in asked.presses}
        if (seen := asked.position) and not access.only and not is_vague(seen.accuracy_m):
            service.locate(access.responder, Place(seen.lat, seen.lon), seen.age_s, "page")
        if asked.presses or asked.position:
            service.turn([access.responder])
        view = View(service.team, access, service.now()).json()
        return web.json_response({**view, "live": service.live, "outcomes": outcomes})

    async def answer(self, request: web.Request) -> web.Response:
        """The alert's app shows an error for any status but success."""
        asked, access = await self._admit(request, _Button)
        task, booking = access.only or ("", 0)
        press = _Press(id=secrets.token_hex(8), kind=asked.kind, task=task, booking=booking)
        outcome = self._press(access, press)
        self._service.turn([access.responder])
        if outcome != "taken":
            raise web.HTTPGone(reason="No longer your task", text="This task is no longer yours.")
        return web.Response(text="Noted.")

    async def track(self, request: web.Request) -> web.Response:
        service = self._service
        fields = traccar.read_fields(dict(request.query), await request.read())
        if not (responder := service.team.tracked(traccar.device_id(fields), service.now())):
            raise web.HTTPBadRequest(text="Unknown device identifier: copy it from your page.")
        try:
            seen = traccar.Sighting.model_validate(fields)
        except ValidationError as error:
            # The app would send a refused report again for ever, with all later ones behind it.
            return web.Response(text=f"Ignored: {_cause(error)}")
        clock, wall, age_s = responder.clocks["traccar"], time.time(), 0.0
        if seen.at:
            clock.hear(seen.at.timestamp(), wall)
            age_s = wall - clock.date(seen.at.timestamp())
        if seen.place:
            service.locate(responder, seen.place, age_s, "traccar")
            service.turn([responder])
        return web.Response()

    async def health(self, _request: web.Request) -> web.Response:
        faults = self._service.faults()
        status = 503 if faults else 200
        return web.json_response({"healthy": not faults, "faults": faults}, status=status)

    async def _admit(self, request: web.Request, model: type[K]) -> tuple[K, Access]:
        try:
            asked = model.model_validate_json(await request.read())
        except ValidationError as error:
            raise web.HTTPBadRequest(text=_cause(error)) from None
        if not (access := self._service.team.access(asked.key, self._service.now())):
            # As JSON, which tells the page that this is no proxy's or hotspot's refusal.
            raise web.HTTPForbidden(text='{"link": "unknown"}', content_type="application/json")
        return asked, access

    def _press(self, access: Access, press: _Press) -> Outcome | None:
        handset, now, only = access.responder.handset, self._service.now(), access.only
        job = handset.memory.job(press.task, press.booking)
        outcome: Outcome | None
        if press.kind == "undo":
            own = not only or ((job := handset.memory.job(*only)) and job.has(press.undoes))
            outcome = handset.undo(press.undoes) if own else "gone"
        elif only and (
            only != (press.task, press.booking) or press.kind.endswith(("duty", "test"))
        ):
            return "gone"
        elif press.kind == "test":
            handset.try_alert(press.id, now)
            return None
        else:
            at = max(0.0, now - press.age_s * handset.pace.scale)
            outcome = handset.answer(press.id, press.kind, job, at, now)
        if outcome:
            task = job.entry.task if job else None
            log.info("pressed", phone=handset.person.id, button=press.kind, task=task, was=outcome)
        return outcome


def _cause(error: ValidationError) -> str:
    fault = error.errors()[0]
    return ": ".join([*map(str, fault["loc"]), fault["msg"]])
