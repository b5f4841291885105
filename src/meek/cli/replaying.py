"""What `replay` and `demo` share: setting the stage, showing progress, and the summary."""

import asyncio
import contextlib
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import click
from click.core import ParameterSource
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from meek.cli.broker_options import Target
from meek.cli.logs import configure_logs
from meek.cli.narration import Narrator, closing
from meek.cli.policy_options import ChosenPolicy
from meek.cli.run_options import RunFlags
from meek.cli.running import stop_event
from meek.cli.summary import print_summary
from meek.client import Client
from meek.console.process import console_process
from meek.coordinator.service.setup import Setup
from meek.coordinator.settings import Settings
from meek.lab.conditions import Conditions
from meek.lab.decisions import write_decisions
from meek.lab.scenario import Scenario
from meek.live.embedded import HOST, embedded_broker, free_port
from meek.live.replay import CLIENT, Replay, Result, staged, turnout_for
from meek.protocol.broker import Broker
from meek.protocol.clock import moment
from meek.protocol.messages import END_STATES, Closure, Status
from meek.protocol.text import count, span

# Real seconds of silence that the coordinator must bear. With faults to find, it bears less.
_PATIENCE_S, _PATIENCE_WITH_FAULTS_S, _PATIENCE_WITH_PEOPLE_S = 3.0, 0.3, 0.2


@dataclass(frozen=True, kw_only=True)
class Show:
    scenario: Scenario
    target: Target
    chosen: ChosenPolicy
    time_scale: float
    faults: Mapping[str, float]
    as_json: bool
    flags: RunFlags = field(default_factory=RunFlags)
    turnout_s: float | None = None
    out: Path | None = None
    db: Path | None = None
    narrate: bool = False
    console: bool = False
    closure: tuple[float, Closure] | None = None
    """One to make during the run, and when."""


async def run_show(show: Show) -> None:
    if show.flags.realistic:
        _log_only_errors()
    terminal = Console(stderr=True, highlight=False, markup=False, emoji=False)
    async with contextlib.AsyncExitStack() as stack:
        broker = show.target.broker
        if not show.target.named:
            await stack.enter_async_context(embedded_broker(port := free_port()))
            broker = Broker(f"mqtt://{HOST}:{port}")
        address, conditions = None, _conditions(show)
        if show.console:
            address = await stack.enter_async_context(
                console_process(broker, show.target.topics, conditions.habits.travel.path)
            )
            terminal.print(f"The console is at {address}", style="bold", soft_wrap=True)
        db = show.db or Path(stack.enter_context(tempfile.TemporaryDirectory())) / "replay.db"
        setup = _setup(show, conditions, broker, db)
        tasks = show.scenario.tasks
        real_s = (tasks[-1].arrival - tasks[0].arrival) / show.time_scale
        terminal.print(
            f"{count(len(tasks), 'task')} over {span(real_s * show.time_scale)} and "
            f"{count(len(show.scenario.phones), 'phone')}, at {show.time_scale:g}× "
            f"({span(real_s)}, then the last tasks finish).\n"
            f"Policy {show.chosen.name}, turnout {setup.settings.turnout_s:g} s, broker {broker}.",
            soft_wrap=True,
        )
        habits = replace(conditions.habits, faults=show.faults)
        replay = await stack.enter_async_context(staged(show.scenario, setup, habits))
        result = await _play(show, replay, terminal)
        stop = stop_event() if address else None
        _report(show, conditions, result)
        if stop:
            terminal.print(
                f"The console stays at {address} and the phones take more tasks. Ctrl-C ends it.",
                soft_wrap=True,
            )
            await replay.unless_stopped(stop.wait())


def _log_only_errors() -> None:
    """Bad fixes and wrong clocks are what was asked for, so warnings of them are noise."""
    if click.get_current_context().get_parameter_source("log_level") is ParameterSource.DEFAULT:
        configure_logs("error")


def _conditions(show: Show) -> Conditions:
    patience_s = _PATIENCE_WITH_FAULTS_S if show.faults else _PATIENCE_S
    if show.flags.realistic:
        patience_s = _PATIENCE_WITH_PEOPLE_S
    settings, turnout_s = Settings().stretched(patience_s * show.time_scale), show.turnout_s
    if turnout_s is None:
        turnout_s = turnout_for(show.time_scale, settings.turnout_s)
    if show.closure:
        settings = replace(settings, supervisors=frozenset({CLIENT}))
    return show.flags.conditions(show.chosen.seed, replace(settings, turnout_s=turnout_s))


def _setup(show: Show, conditions: Conditions, broker: Broker, db: Path) -> Setup:
    return Setup(
        broker=broker,
        topics=show.target.topics,
        db=db,
        policy=show.chosen.policy,
        policy_name=show.chosen.name,
        seed=show.chosen.seed,
        prime=show.chosen.prime,
        settings=conditions.settings,
        travel=conditions.travel,
        time_scale=show.time_scale,
        logs_decisions=False,
    )


async def _play(show: Show, replay: Replay, terminal: Console) -> Result:
    total, ended, warned = len(show.scenario.tasks), 0, False
    narrator = Narrator()
    scripted = {task.id for task in show.scenario.tasks}
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn())
    progress = Progress(
        *columns, console=terminal, transient=True, disable=not terminal.is_terminal
    )
    bar = progress.add_task("tasks ended", total=total)

    def on_status(status: Status) -> None:
        nonlocal ended
        if show.narrate and (line := narrator.news(status)):
            terminal.print(line, soft_wrap=True)
        if status.state in END_STATES and status.id in scripted:
            scripted.remove(status.id)  # a failed task may yet be reported done
            ended += 1
            progress.update(bar, completed=ended, description=f"{status.at:%a %H:%M} UTC")
            tenth = ended * 10 // total > (ended - 1) * 10 // total
            if tenth and not (terminal.is_terminal or show.narrate):
                terminal.print(f"{ended:,} of {total:,} tasks ended")

    def on_lag(lag_s: float) -> None:
        nonlocal warned
        if not warned:
            warned = True
            terminal.print(
                f"warning: the time scale outruns the broker or this machine: an answer took "
                f"{lag_s:,.0f} s of the scenario's time, which is more than the turnout. Phones "
                "may start late; lower --time-scale or raise --turnout.",
                style="yellow",
                soft_wrap=True,
            )

    async def close_roads(client: Client) -> None:
        assert show.closure
        at, closure = show.closure
        await asyncio.sleep(replay.view.clock.real_s_until(at))
        await client.close_roads(**closure.model_dump(exclude_none=True))
        terminal.print(closing(closure, moment(at)), soft_wrap=True)

    replay.on_status, replay.on_lag = on_status, on_lag
    with progress:
        return await replay.play(close_roads if show.closure else None)


def _report(show: Show, conditions: Conditions, result: Result) -> None:
    extra = {
        "fulfilled": result.fulfilled,
        "moved": result.moved,
        "failed": result.failed,
        "worst_deviation_s": round(result.worst_deviation_s, 2),
    }
    if show.flags.realistic and not show.as_json:
        extra = {}  # nobody expects people to keep to the second
    print_summary(
        show.chosen.name,
        result.run.outcomes,
        turnout_s=conditions.settings.turnout_s,
        as_json=show.as_json,
        realistic=show.flags.realistic,
        extra=extra | conditions.extra_measures(result.run),
    )
    if show.out:
        write_decisions(show.out, result.run.outcomes, show.scenario.row_ids)
