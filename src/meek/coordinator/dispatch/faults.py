"""Laying a fault of ours at one phone's door, so that the rest of the region can go on."""

from types import TracebackType


class PhoneFault(Exception):
    """Work on this phone's plan raised. The dispatcher is then unfit, and must be made anew."""

    def __init__(self, phone: str) -> None:
        super().__init__(f"the plan of phone {phone} could not be handled")
        self.phone = phone


class blaming:
    """A context manager. It is entered for each report, where a generator's cost would show."""

    def __init__(self, phone: str) -> None:
        self._phone = phone

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        if isinstance(error, Exception) and not isinstance(error, PhoneFault):
            raise PhoneFault(self._phone) from error
