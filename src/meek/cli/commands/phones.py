import json
from typing import TYPE_CHECKING, Any

import click

from meek.cli.broker_options import Target, broker_options
from meek.cli.options import json_option, option, subcommand, zone_option
from meek.cli.values import LIST
from meek.protocol.errors import MeekError
from meek.protocol.text import aligned, count, local_time

if TYPE_CHECKING:
    from meek.live.view import RegionView

_STATES = ["idle", "travelling", "working", "off_duty", "offline"]


@subcommand("phones")
@option(
    "--state",
    "states",
    type=click.Choice(_STATES, case_sensitive=False),
    multiple=True,
    help="Only phones that are doing this.",
)
@option("--requires", metavar="NAME", help="Only phones with this capability.", **LIST)
@json_option
@zone_option
@broker_options
def command(states: tuple[str, ...], requires: list[str], as_json: bool, target: Target) -> None:
    """List the phones, what each is doing, and its plan.

    On a broker with accounts, use one that may read the whole region.
    """
    from meek.cli.running import run
    from meek.cli.stored_view import stored_view
    from meek.protocol.fields import fold_capability

    t = target.topics
    filters = [t.state("+"), t.presence("+"), t.assignments("+"), t.coordinator]
    view = run(stored_view(target, filters))
    if not (view.coordinator or view.phones):
        raise MeekError(
            f"nothing is known of region {target.topics.region}: no coordinator has served it, "
            "or this account may not read it"
        )
    if not view.coordinator_alive:
        click.echo("meek: no coordinator is online, so the plans may be old", err=True)
    wanted = set(map(fold_capability, requires))
    phones = [
        phone
        for phone in _enrolled(view)
        if wanted <= set(phone["capabilities"]) and (not states or phone["state"] in states)
    ]
    if as_json:
        click.echo(json.dumps({"phones": phones}))
        return
    if phones:
        click.echo("\n".join(aligned(_rows(phones, view))))
    click.echo(f"{count(len(phones), 'phone')}.")
    if not view.phones and target.broker.username:
        click.echo("meek: an account that only sends cannot see phones; try NAME~watch", err=True)


def _enrolled(view: "RegionView") -> list[dict[str, Any]]:
    now = view.clock.now()
    return [
        {
            "phone": name,
            "state": phone.activity(now),
            "online": phone.online,
            **phone.state.model_dump(mode="json", exclude_none=True),
            "assignments": [a.model_dump(mode="json", exclude_none=True) for a in phone.plan],
        }
        for name, phone in sorted(view.phones.items())
        if phone.state
    ]


def _rows(phones: list[dict[str, Any]], view: "RegionView") -> list[list[str]]:
    rows = [["Phone", "Name", "State", "Capabilities", "Place", "Plan"]]
    for phone in phones:
        plan = view.phones[phone["phone"]].plan
        ahead = [f"{a.task} at {local_time(a.start, '%a %H:%M %Z')}" for a in plan[:2]]
        ahead += [f"and {len(plan) - 2:,} more"] if plan[2:] else []
        place, able = f"{phone['lat']:.4f}, {phone['lon']:.4f}", " ".join(phone["capabilities"])
        name = phone.get("name", "")
        rows.append([phone["phone"], name, phone["state"], able[:40], place, ", ".join(ahead)])
    named = any("name" in phone for phone in phones)
    return rows if named else [[row[0], *row[2:]] for row in rows]
