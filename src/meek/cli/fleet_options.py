"""The flags that shape emulated phones."""

from meek.cli.options import option
from meek.cli.values import Parsed
from meek.phone_agent.emulated.faults import FAULTS, parse_fault


def _faults(text: str) -> list[tuple[str, float]]:
    return [parse_fault(part) for part in text.split(",")]


fault_option = option(
    "--fault",
    "faults",
    type=Parsed("name=chance", _faults),
    multiple=True,
    callback=lambda _ctx, _param, groups: {name: p for group in groups for name, p in group},
    help="A fault and its chance for each booking, as decline=0.1. The phone: "
    + "; ".join(f"{name}, {meaning}" for name, meaning in FAULTS.items())
    + ".",
)

realistic_option = option(
    "--realistic",
    is_flag=True,
    help="Phones behave as people do: times vary, and GPS, clocks and signal fail.",
)
