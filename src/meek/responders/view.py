"""What a page is sent."""

from typing import Any

from meek.protocol.clock import moment
from meek.responders.handset import MORE_TIME_S
from meek.responders.memory import Job
from meek.responders.sending import ntfy_topic
from meek.responders.team import Access, Team
from meek.responders.whereabouts import whereabouts

Json = dict[str, Any]
_JOBS = 30
_CALLED_OFF_S = 3600.0


class View:
    def __init__(self, team: Team, access: Access, now: float) -> None:
        self._team, self._now, self._only = team, now, access.only
        self._responder, self._handset = access.responder, access.responder.handset

    def json(self) -> Json:
        handset, now, only = self._handset, self._now, self._only
        memory, scale = handset.memory, handset.pace.scale
        jobs = [job for job in memory.jobs if only in (None, job.entry.key)]
        ended = [job for job in memory.ended if only in (None, job.entry.key)]
        tasks = {job.entry.task for job in jobs}
        answers = [(job, answer) for job in jobs for answer in job.answers]
        held = [
            {"id": a.id, "kind": a.kind, "left_s": (a.held_until - now) / scale}
            for a in (*(answer for _, answer in answers), *(() if only else memory.duty))
            if a.held_until is not None
        ]
        return {
            "id": handset.person.id,
            "now": self._time(now),
            "scale": scale,
            "zone": moment(now).astimezone(self._team.settings.zone).tzname(),
            "more_time_s": MORE_TIME_S,
            "jobs": [self._job(job) for job in jobs[:_JOBS]],
            "more_jobs": max(0, len(jobs) - _JOBS),
            "called_off": [
                {"task": job.entry.task, "at": self._time(job.ended_at)}
                for job in ended
                if job.ended_at and now - job.ended_at < _CALLED_OFF_S
                if not job.is_past("done") and job.entry.task not in tasks
            ][-3:],
            "held": max(held, key=lambda answer: answer["left_s"], default=None),
            "own": None if only else self._own(),
        }

    def _own(self) -> Json:
        """What only a personal link shows."""
        handset, now, responder = self._handset, self._now, self._responder
        person, plan, ntfy = handset.person, handset.memory.plan, self._team.settings.ntfy
        word, found = handset.supervisors_word(now), whereabouts(person, handset.memory, now)
        until = handset.shift_end(held=True)
        if plan and word is not None:
            until = plan.duty_until.timestamp() if plan.duty_until else 0
        trouble = responder.courier.trouble()
        return {
            "name": person.label,
            "mode": person.mode,
            "on_duty": handset.on_duty(now, held=True),
            "by_supervisor": word is not None,
            "until": self._time(until) if now < until < float("inf") else None,
            "post": plan.post.model_dump() if plan and plan.post else None,
            "position": found
            and {
                "source": found.fix.source,
                "at": self._time(found.fix.at),
                "still": found.still,
            },
            "alerts": trouble and trouble.problem,
            "ntfy": {"server": ntfy, "topic": ntfy_topic(responder.secret)}
            if ntfy and not person.notify
            else None,
            "tracker": {
                "url": f"{self._team.settings.public_url}track",
                "id": responder.tracker_key,
            },
        }

    def _job(self, job: Job) -> Json:
        entry = job.entry
        shown = {
            "task": entry.task,
            "booking": entry.booking,
            "stage": job.stage,
            "priority": entry.priority or "routine",
            "flexible": bool(entry.flexible),
            "requires": entry.requires,
            "leave_by": self._time(job.leave_by),
            "start": self._time(entry.start.timestamp()),
            "end": self._time(job.own_end),
            "duration_s": entry.duration_s,
        }
        # An alert's key has passed through an outside service.
        if self._only and not self._team.settings.alert_details:
            return shown
        teammates = [
            {
                "name": known.handset.person.label if known else mate.phone,
                "state": mate.state,
                "requires": mate.requires,
                "start": self._time(mate.start.timestamp()),
            }
            for mate in (() if self._only else entry.teammates or ())
            for known in [self._team.responders.get(mate.phone)]
        ]
        place = {"lat": entry.lat, "lon": entry.lon}
        return {**shown, "place": place, "note": entry.note, "teammates": teammates}

    def _time(self, at: float) -> tuple[float, float]:
        """With its offset from UTC, so that the page needs no zone of its own."""
        offset = moment(at).astimezone(self._team.settings.zone).utcoffset()
        return at, offset.total_seconds() if offset else 0
