"""The hook for metrics, which are loaded only where they are asked for."""

from meek.coordinator.dispatch.changes import Changes


class Observer:
    """Told of the coordinator's work, for metrics."""

    def decided(self, seconds: float) -> None:
        """One submitted task took this long."""

    def published(self, changes: Changes) -> None:
        """A batch has gone out."""

    def faulted(self) -> None:
        """A turn went wrong."""
