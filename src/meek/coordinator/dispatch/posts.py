"""Suggesting posts to the phones that take them, and withdrawing those that no longer hold."""

import math

from meek.coordinator.dispatch.belief import is_near
from meek.coordinator.dispatch.records import PhoneRecord, PostRecord
from meek.coordinator.dispatch.step import Step
from meek.travel.geo import Place

# A responder who goes to a post is in no hurry.
_PATIENCE_S = 600.0


def check_post(step: Step, phone: PhoneRecord) -> float:
    """Withdraw a post that the phone is no longer free to go to, or has not gone to. Return when
    to check again."""
    if not (post := phone.post):
        return math.inf
    posts = step.state.posts
    free = posts and posts.allows(step.plan(phone.id), post.place, step.now)
    due_at = math.inf if is_near(phone.position.place, post.place) else post.due_at
    if free and phone.terms.takes_posts and step.now < due_at:
        return due_at
    phone.post = None
    step.revise(phone)
    return math.inf


def suggest_posts(step: Step, near: Place) -> None:
    state = step.state
    if not state.posts:
        return
    travel, phones = step.scheduler.schedule.travel, state.phones
    posted = (phones.get(name) for name in state.posted)
    held = {phone.id: phone.post.place for phone in posted if phone and phone.post}
    found = state.posts.suggest(step.now, near, held, lambda name: phones[name].terms.takes_posts)
    state.posted = {*held, *found}
    for name, post in found.items():
        phone = phones[name]
        trip = travel.trip(phone.position.place, post.place, phone.terms.pace)
        due_at = step.now + trip.time_s + _PATIENCE_S
        phone.post = PostRecord(post.place.lat, post.place.lon, post.name, due_at)
        step.replan(phone)
