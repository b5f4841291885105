"""The lab's optional libraries."""

from importlib.util import find_spec

from meek.protocol.errors import MeekError

NO_PLOTS = "Plots need matplotlib: pip install 'meek-dispatch[lab]'"


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def require_vroom() -> None:
    if find_spec("vroom") is None:
        raise MeekError("--hindsight needs pyvroom: pip install 'meek-dispatch[hindsight]'")
