"""What is wrong with a site, in plain words."""

import asyncio
import json
import shlex
import shutil
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple

from cryptography import x509

from meek.live.view import RegionView
from meek.protocol.errors import MeekError
from meek.protocol.text import count, span
from meek.site import access, pages, people, probes
from meek.site.changes import require_owner
from meek.site.programs import BROKER, Program, coordinator_title, programs
from meek.site.record import RESPONDERS, Site, url
from meek.site.traces import SUPERVISOR, Traces

_RECENT_S = 3600.0
_LOW_DISK_BYTES = 500_000_000
# Shorter than the 30 days at which Let's Encrypt's clients renew.
_EXPIRY_NOTICE = timedelta(days=14)
_NAMED = 5


class Finding(NamedTuple):
    level: Literal["ok", "note", "fault"]
    text: str


def examine(folder: Path) -> list[Finding]:
    site = Site.load(folder)
    require_owner(folder)
    return [*check_programs(folder, site), *_check_files(folder, site)]


def command_line(folder: Path, verb: str) -> str:
    return shlex.join(["meek", "site", str(folder), verb])


def check_programs(folder: Path, site: Site, outside: bool = True) -> Iterator[Finding]:
    """With `outside`, also what is not the site's to start: its proxy, and the ways of alerts."""
    wanted = programs(folder, site)
    running = {traces.name for traces in Traces.living(folder)}
    if not running:
        try:  # units of their own may run the broker and the coordinators
            yield from _check_regions(folder, site, site.regions)
        except MeekError:
            yield Finding(
                "fault", f"the site is not running; start it: {command_line(folder, 'up')}"
            )
            return
        yield Finding("note", "the site was not started by `up`, so its pages were not checked")
        return
    if SUPERVISOR not in running:
        yield Finding("fault", "`up` was killed, so nothing would be restarted; run it again")
    for program in wanted:
        yield from _check_life(Traces(folder, program.name), program, program.name in running)
    if BROKER in running:
        regions = [region for region in site.regions if f"coordinator-{region}" in running]
        try:
            yield from _check_regions(folder, site, regions)
        except MeekError as error:
            yield Finding("fault", f"the broker does not answer: {error}")
    for program in wanted:
        if program.name in running & {"console", "responders"}:
            yield from _check_page(site, program, outside)


def _check_life(traces: Traces, program: Program, running: bool) -> Iterator[Finding]:
    when, cause = traces.last_death() or (0.0, "")
    if not running:
        why = f": {cause.rstrip('.')}" if cause else ""
        yield Finding("fault", f"{program.title} is not running{why}; its log is {traces.log}")
    elif (ago_s := time.time() - when) < _RECENT_S:
        yield Finding("note", f"{program.title} was started again {span(ago_s)} ago: {cause}")


def _check_regions(folder: Path, site: Site, regions: list[str]) -> Iterator[Finding]:
    for region in regions:
        view, answered = asyncio.run(probes.ask_region(folder, site, region))
        if region == regions[0]:
            yield Finding("ok", f"the broker is at {url('mqtts', site.hosts[0], site.port)}")
        title = coordinator_title(site, region)
        if view.coordinator and view.coordinator.problem:
            yield Finding("fault", f"{title} takes no tasks: {view.coordinator.problem}")
        elif answered:
            yield Finding("ok", f"{title} answers")
        else:
            log = Traces(folder, f"coordinator-{region}").log
            yield Finding("fault", f"{title} does not answer; see its log, {log}")
        yield from _check_phones(folder, site, view)


def _check_phones(folder: Path, site: Site, view: RegionView) -> Iterator[Finding]:
    online = {name for name, phone in view.phones.items() if phone.state and phone.online}
    if online:
        yield Finding("ok", f"{count(len(online), 'phone')} online")
    else:
        yield Finding("note", "no phone is online, so every task would be rejected")
    if site.team and RESPONDERS in site.services and site.team.region == view.topics.region:
        roster = people.in_force(folder, site)
        known = {name for name, phone in view.phones.items() if phone.state}
        if missing := [p.label for p in roster if p.home and not p.user and p.id not in known]:
            yield Finding("fault", f"the responders' service has not enrolled {_some(missing)}")
        elif absent := [person.label for person in roster if person.id not in online]:
            yield Finding("note", f"offline, or with no position yet: {_some(absent)}")


def _check_page(site: Site, program: Program, outside: bool) -> Iterator[Finding]:
    assert site.team
    console = program.name == "console"
    public, path = (site.console_url, "") if console else (site.pages_url, "health")
    local = url("http" if site.team.proxy else "https", *program.ports[0])
    try:
        # Its certificate is for its public name, and was checked when it was taken in.
        status, body = probes.fetch(f"{local}/{path}", verify=False)
    except OSError as error:
        yield Finding("fault", f"{program.title} does not answer: {error.strerror or error}")
        return
    if outside and not console and status != 200:
        yield from (Finding("fault", f"{program.title}: {text}") for text in _problems(body))
    if outside and site.team.proxy:
        try:
            if (passed := probes.fetch(public + path, verify=True)[0]) != status:
                raise OSError(f"it answers with status {passed}")
        except OSError as error:
            cause = error.strerror or error
            yield Finding("fault", f"the proxy does not serve {program.title} at {public}: {cause}")
            return
    yield Finding("ok", f"{program.title} is at {public}")


def _problems(body: bytes) -> list[str]:
    try:
        return [str(problem) for problem in json.loads(body)["faults"]]
    except (ValueError, KeyError, TypeError):
        return ["it is unwell, and does not say why"]


def _check_files(folder: Path, site: Site) -> Iterator[Finding]:
    try:
        if site.team and site.team.roster:
            people.apply_roster(site.model_copy(deep=True))
    except MeekError as error:
        yield Finding("fault", f"the last good roster stays in force: {error}")
    try:
        pages.adopt_certificate(folder, site)
    except MeekError as error:
        yield Finding("fault", f"the last good certificate stays in force: {error}")
    yield from check_alerts(folder, site)
    acl = folder / "broker/acl"
    if not acl.is_file() or acl.read_text() != access.acl_file(site):
        advice = "run `init`, and reload the broker unless `up` runs it"
        yield Finding("fault", f"the broker's access rules are out of date; {advice}")
    yield from _check_expiry(folder / "broker/broker.crt", "the broker's", "run `renew`")
    if (team := site.team) and team.tls_cert:
        yield from _check_expiry(folder / pages.CERTIFICATE, "the pages'", f"renew {team.tls_cert}")
    if (free := shutil.disk_usage(folder).free) < _LOW_DISK_BYTES:
        yield Finding("fault", f"the disk has only {free / 1e6:.0f} MB free; tasks need room")


def check_alerts(folder: Path, site: Site) -> Iterator[Finding]:
    if not site.team or site.team.ntfy or RESPONDERS not in site.services:
        return
    if unreached := [person.label for person in people.in_force(folder, site) if not person.notify]:
        advice = "fill in `notify` on the roster, or run `init --ntfy SERVER`"
        yield Finding("note", f"no alert can reach {_some(unreached)}; {advice}")


def _check_expiry(path: Path, whose: str, advice: str) -> Iterator[Finding]:
    try:
        expiry = x509.load_pem_x509_certificate(path.read_bytes()).not_valid_after_utc
    except (OSError, ValueError):
        yield Finding("fault", f"{whose} certificate {path} cannot be read; run `init`")
        return
    if (left := expiry - datetime.now(UTC)) < _EXPIRY_NOTICE:
        verb = "expired" if left < timedelta() else "expires"
        yield Finding("fault", f"{whose} certificate {verb} on {expiry:%Y-%m-%d}; {advice}")


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
