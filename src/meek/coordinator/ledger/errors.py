"""What can go wrong with a ledger."""

from meek.protocol.errors import MeekError


class LedgerError(MeekError):
    """The ledger cannot be opened, read or written. A commit that raises just this left nothing."""


class LedgerBusy(LedgerError):
    """Another coordinator holds it."""


class LedgerUnreachable(LedgerError):
    """Its database cannot be reached or written just now, and may be later."""


class LedgerLost(LedgerError):
    """This coordinator no longer holds it, or cannot know. The last commit may have been kept."""


def damaged(where: object, error: BaseException) -> LedgerError:
    cause = " ".join(str(error).split())[:200]
    return LedgerError(f"the ledger {where} is damaged ({cause}); restore it from a backup")
