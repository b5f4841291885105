"""Suggesting posts to the phones that take them, and withdrawing those that no longer hold."""

from meek.coordinator.dispatch.belief import is_near
from meek.coordinator.dispatch.records import PhoneRecord, PostRecord
from meek.coordinator.dispatch.region import Region
from meek.coordinator.dispatch.timer import Timer
from meek.coordinator.scheduling.posts import Posts

# A responder who goes to a post is in no hurry.
_PATIENCE_S = 600.0


class Postings:
    def __init__(self, region: Region) -> None:
        self._region, settings = region, region.settings
        self._posts = settings.posts and Posts(
            settings.posts, region.schedule, region.scheduler.history, settings.turnout_s
        )
        self._posted = {phone.id for phone in region.phones.values() if phone.post}

    def note_accepted(self) -> None:
        if self._posts:
            self._posts.note_accepted()

    def check(self, phone: PhoneRecord, timer: Timer) -> None:
        """Withdraw a post that the phone is no longer free to go to, or has not gone to."""
        if not (post := phone.post):
            return
        plan = self._region.schedule.plans[phone.id]
        free = self._posts and self._posts.allows(plan, post.place, timer.now)
        ignored = not is_near(phone.position.place, post.place) and timer.reached(post.due_at)
        if ignored or not (free and phone.terms.takes_posts):
            phone.post = None
            self._region.revise(phone)

    def suggest(self, now: float) -> None:
        region, near = self._region, self._region.stirred_at
        region.stirred_at = None
        if not (self._posts and near):
            return
        posted = (region.phones.get(name) for name in self._posted)
        held = {phone.id: phone.post.place for phone in posted if phone and phone.post}
        found = self._posts.suggest(now, near, held, lambda n: region.phones[n].terms.takes_posts)
        self._posted = {*held, *found}
        for name, post in found.items():
            phone = region.phones[name]
            trip = region.schedule.travel.trip(phone.position.place, post.place, phone.terms.pace)
            due_at = now + trip.time_s + _PATIENCE_S
            phone.post = PostRecord(post.place.lat, post.place.lon, post.name, due_at)
            region.revise(phone)
