"""Every request that a client can make.

The topics, the contract, a site's access rules and the coordinator all read this table. A new
operation needs a row here, and a handler in `coordinator/dispatch/operations`.
"""

from typing import Literal, NamedTuple


class Operation(NamedTuple):
    subject: str
    """The level of its topic that comes before its name."""
    message: str
    """Its key in `messages.MODELS`."""
    effect: Literal["changes", "asks", "looks back"]
    """One that asks changes nothing. Nor does one that looks back, which reads only the ledger."""
    summary: str
    supervisors: str | None = None
    """Where only a supervisor may send it: the action, as a refusal names it."""


OPERATIONS = {
    "submit": Operation(
        "tasks", "task", "changes", "Book a task. The same task, sent again, gets its first answer."
    ),
    "quote": Operation(
        "tasks", "task", "asks", "Ask what `submit` would answer. Nothing is booked."
    ),
    "get": Operation("tasks", "request", "asks", "Ask where a task stands."),
    "cancel": Operation("tasks", "request", "changes", "Cancel a task."),
    "move": Operation("tasks", "move", "changes", "give a task to another phone.", "move a task"),
    "complete": Operation("tasks", "request", "changes", "mark a task done.", "complete a task"),
    "amend": Operation(
        "tasks",
        "amend",
        "changes",
        "Change an open task. A repeated or late amendment is harmless.",
    ),
    "list": Operation("tasks", "list", "looks back", "Ask for a page of tasks."),
    "explain": Operation("tasks", "request", "looks back", "Ask for a task's history."),
    "options": Operation(
        "tasks",
        "move",
        "asks",
        "ask who else could take a task, and when.",
        "ask who could take a task",
    ),
    "duty": Operation(
        "fleet", "duty", "changes", "put a phone on or off duty.", "put a phone on or off duty"
    ),
    "close": Operation("roads", "close", "changes", "close the roads in an area.", "close roads"),
    "open": Operation("roads", "open", "changes", "lift a closure.", "open roads"),
}
