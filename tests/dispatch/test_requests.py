import json

import pytest

from meek.coordinator.dispatch.operations import HANDLERS
from meek.coordinator.scheduling.verdicts import Rejection
from meek.protocol.operations import OPERATIONS
from tests.dispatch.desk import Desk, at, elapsed


def test_a_repeat_gets_the_first_answer_and_the_present_state_even_after_a_move(desk):
    first = desk.submit(requires=["medic"], request=1)
    desk.progress("near", "declined")
    desk.progress("far", "done")
    desk.restart(down_s=50)
    again = desk.submit(requires=[" MEDIC", "medic"], duration_s=600.0, request="b", sent_at=at(9))
    assert again == {**first, "request": "b", "state": "done"}
    assert desk.plan("near") == desk.plan("far") == []


def test_a_rejected_id_stays_rejected(desk):
    first = desk.submit(requires=["diver"])
    desk.state("near", capabilities=["diver"])
    assert desk.submit(requires=["diver"]) == {**first, "state": "rejected"}
    assert desk.standing() == ("rejected", None, "no_capable_phone")


def test_other_content_or_another_client_is_a_conflict(desk):
    desk.submit()
    assert desk.submit(note="other")["reason"] == "id_conflict"
    assert desk.ask("submit", desk.task(), "rival")["reason"] == "id_conflict"
    assert desk.status()["revision"] == 1


def test_a_quote_books_nothing_and_reserves_no_id(desk):
    quote = desk.ask("quote", desk.task())
    assert desk.plan("near") == [] and not desk.ledger.tasks
    reply = desk.submit(note="other content")
    assert (quote["outcome"], quote["start"]) == ("quoted", reply["start"])


@pytest.mark.parametrize(
    ("fields", "finish_by"),
    [
        ({}, 1500),
        ({"sent_at": at(-300)}, 1200),
        ({"sent_at": at(9000)}, 1500),
        ({"sent_at": at(-300), "not_before": at(100)}, 1600),
        ({"not_before": "0001-01-01T00:00:00Z"}, 1500),
    ],
)
def test_start_within_counts_from_the_later_of_not_before_and_sent_at(desk, fields, finish_by):
    desk.submit(start_within_s=900, **fields)
    assert elapsed(desk.status()["task"]["finish_by"]) == finish_by


def test_a_call_that_sat_in_a_queue_gets_no_fresh_deadline(desk):
    assert desk.submit(start_within_s=900, sent_at=at(-901))["reason"] == "window_passed"


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"require": ["medic"]}, "unknown field 'require'; did you mean 'requires'?"),
        ({"lat": None}, "'lat' is missing"),
        ({"lat": "47.6"}, "'lat'"),
        ({"lat": True}, "'lat'"),
        ({"lat": float("nan")}, "'lat'"),
        ({"lat": -122.3, "lon": 47.6}, "swapped"),
        ({"lon": 181}, "'lon'"),
        ({"lon": 10**400}, "'lon'"),
        ({"duration_s": -1}, "'duration_s'"),
        ({"duration_s": float("inf")}, "'duration_s'"),
        ({"requires": "medic"}, "'requires'"),
        ({"requires": [" "]}, "'requires'"),
        ({"requires": [f"s{i}" for i in range(65)]}, "at most 64"),
        ({"note": "x" * 2001}, "at most 2000"),
        ({"note": "\ud800"}, "'note'"),
        ({"\ud800": 1}, "name is not Unicode"),
        ({"note": "x" * 70_000}, "the limit is 65,536"),
        ({"note": [[[[[[[[[]]]]]]]]]}, "nesting"),
        ({"not_before": "2027-01-05T09:00:00"}, "'not_before': must be an RFC 3339"),
        ({"not_before": 1_799_139_600}, "'not_before'"),
        ({"not_before": "2027-02-30T09:00:00Z"}, "'not_before'"),
        ({"not_before": "9999-12-31T23:59:59-23:00"}, "'not_before'"),
        ({"not_before": "2030-01-01T00:00:00Z"}, "'not_before' is more than"),
        ({"finish_by": at(900)}, "exactly one of"),
        ({"start_within_s": None}, "exactly one of"),
        ({"start_within_s": None, "finish_by": "2030-01-01T00:00:00Z"}, "'finish_by' makes the"),
        (
            {"start_within_s": None, "not_before": at(0), "finish_by": at(599)},
            "'duration_s' is 600",
        ),
    ],
)
def test_a_bad_task_is_invalid_with_its_field_named_and_keeps_its_id_free(desk, fields, words):
    reply = desk.submit(request="r", **fields)
    assert (reply["outcome"], reply["reason"]) == ("invalid", "bad_message")
    assert (reply["id"], reply["request"]) == ("t", "r")
    assert words in reply["detail"]
    assert desk.submit()["outcome"] == "accepted"


@pytest.mark.parametrize(
    "payload", [b"", b"7", b"\xff", b'{"id": "a/b"}', b'{"id": "a\\n"}', b'{"request": "\\ud800"}']
)
def test_an_unreadable_id_is_null(desk, payload):
    reply = desk.ask("cancel", payload)
    assert (reply["op"], reply["id"], reply["reason"]) == ("cancel", None, "bad_message")


def test_a_field_given_twice_is_refused_and_a_byte_order_mark_is_not(desk):
    text = json.dumps(desk.task())
    assert (
        "'lat' is given twice" in desk.ask("submit", f'{text[:-1]}, "lat": 0}}'.encode())["detail"]
    )
    assert desk.ask("submit", text.encode("utf-8-sig"))["outcome"] == "accepted"


def test_a_bad_client_name_books_nothing(desk):
    assert "in the topic" in desk.ask("submit", desk.task(), "two words")["detail"]
    assert desk.plan("near") == []


def test_a_stored_retained_request_books_nothing(desk):
    assert "retained" in desk.ask("submit", desk.task(), retained=True)["detail"]
    first = desk.submit()
    assert desk.ask("submit", desk.task(), retained=True)["start"] == first["start"]


def test_cancel_frees_the_slot_and_may_be_repeated(desk):
    start = desk.submit()["start"]
    assert [desk.ask("cancel", {"id": "t"})["outcome"] for _ in range(2)] == ["cancelled"] * 2
    assert (desk.status()["state"], desk.status()["revision"]) == ("cancelled", 2)
    assert desk.submit("u")["start"] == start


@pytest.mark.parametrize(
    ("op", "reason"),
    [
        ("get", "unknown_task"),
        ("cancel", "unknown_task"),
        ("move", "not_allowed"),
        ("complete", "not_allowed"),
    ],
)
def test_a_client_cannot_touch_anothers_task(desk, op, reason):
    desk.submit()
    assert desk.ask(op, {"id": "t"}, "rival")["reason"] == reason
    assert desk.status()["revision"] == 1


def test_a_supervisor_moves_once_however_often_the_request_comes_and_is_recorded(desk):
    desk.submit()
    for _ in range(2):
        assert desk.ask("move", {"id": "t", "request": "m"}, "chief")["phone"] == "far"
    assert (desk.plan("near"), desk.standing()) == ([], ("assigned", "far", "supervisor"))
    assert desk.ask("get", {"id": "t"}, "chief")["moved_from"] == "near"
    assert desk.ask("complete", {"id": "t"}, "chief")["outcome"] == "completed"
    assert [(e.kind, e.actor) for e in desk.ledger.events] == [
        ("accepted", "client:desk"),
        ("moved", "supervisor:chief"),
        ("done", "supervisor:chief"),
    ]


def test_a_move_with_no_slot_leaves_the_booking(desk):
    desk.state("far", capabilities=[])
    desk.submit(requires=["medic"])
    assert desk.ask("move", {"id": "t", "phone": "far"}, "chief")["outcome"] == "rejected"
    assert desk.ask("move", {"id": "t", "phone": "who"}, "chief")["reason"] == "unknown_phone"
    assert desk.standing() == ("assigned", "near", None)


def test_past_the_limits_tasks_are_rejected_and_phones_not_enrolled():
    desk = Desk(max_open_tasks=1, max_phones=1)
    desk.state("one")
    desk.state("two", capabilities=["diver"])
    assert desk.submit("a", requires=["diver"])["reason"] == "no_capable_phone"
    assert [desk.submit(name).get("reason") for name in "bc"] == [None, "overloaded"]


def test_a_refusal_never_contradicts_an_earlier_acceptance(desk):
    desk.submit()
    refusal = Rejection("ledger_error", "disk full")
    assert desk.ask("submit", desk.task(), refusal=refusal)["outcome"] == "accepted"
    assert desk.ask("cancel", {"id": "t"}, refusal=refusal)["reason"] == "ledger_error"
    assert desk.plan("near") == ["t"]


def test_greedy_stands_in_for_a_policy_that_raises():
    desk = Desk(policy=lambda choice: 1 / 0)
    desk.state("p")
    assert desk.submit()["phone"] == "p"
    assert "ZeroDivisionError" in desk.warnings[0][1]["cause"]


def test_finished_tasks_leave_memory(desk):
    desk.submit()
    desk.progress("near", "done")
    get = desk.incoming("tasks/get/desk", {"id": "t"})
    assert desk.dispatcher.missing_task_ids([get]) == {"t"}


@pytest.mark.parametrize(
    ("field", "guess"),
    [
        *((field, None) for field in ("meta", "data", "extra", "tags", "source", "address", "x")),
        ("sent", "sent_at"),
        ("sentAt", "sent_at"),
        ("notes", "note"),
        ("priorty", "priority"),
        ("duration", "duration_s"),
        ("latitude", "lat"),
        ("Requires", "requires"),
    ],
)
def test_an_unknown_field_gets_a_guess_only_if_it_is_a_slip(desk, field, guess):
    ending = f"; did you mean {guess!r}?" if guess else ""
    assert desk.submit(**{field: 1})["detail"] == f"unknown field {field!r}{ending}"


def test_each_operation_is_answered_either_by_the_dispatcher_or_from_the_ledger():
    from_the_ledger = {name for name, op in OPERATIONS.items() if op.effect == "looks back"}
    assert from_the_ledger == {"list", "explain"}
    assert HANDLERS.keys() == OPERATIONS.keys() - from_the_ledger
