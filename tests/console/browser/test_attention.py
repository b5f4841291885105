"""Trouble comes first, the gravest at the top."""

import re
from datetime import UTC, datetime

from tests.console.browsing import entry, expect, press, row
from tests.console.town import HOUSE, LIBRARY

COUNT_TONES = """() => {
  window.tones = 0;
  const { start } = OscillatorNode.prototype;
  OscillatorNode.prototype.start = function (when) { window.tones++; start.call(this, when); };
}"""


def test_a_rejected_emergency_leads_sounds_and_is_booked_later_in_one_click(desk, shift):
    desk.evaluate(COUNT_TONES)
    desk.get_by_role("button", name="Sound").click()
    expect(desk.get_by_role("button", name="Sound")).to_have_attribute("aria-pressed", "true")
    team = [{"requires": ["medic"]}, {"requires": ["aid"], "duration_s": 120}]
    shift.submit("arrest", **HOUSE, priority="emergency", start_within_s=1, team=team)
    shift.submit("fall", **HOUSE, priority="urgent", start_within_s=1)
    shift.submit("visit", **HOUSE, start_within_s=1)
    expect(entry(desk, "visit")).to_contain_text("rejected")
    expect(desk.locator("#alerts .entry b")).to_have_text(["arrest", "fall"])
    assert desk.evaluate("tones") >= 7, "two to show that it is on, and five for an emergency"

    desk.locator('#alerts [data-id="arrest"]').get_by_role("button", name="Book it for").click()
    status = shift.status("arrest-try2", "console", state="assigned")
    assert status["task"]["priority"] == "emergency"
    sent = [(one["phone"], one["duration_s"]) for one in status["team"]]
    assert sent == [("ben", 600), ("cy", 120)]
    expect(desk.locator("#alerts .entry b")).to_have_text(["fall"])


def test_an_alert_stays_until_it_clears_and_a_failed_call_out_names_whom_to_ring(desk, shift):
    shift.enrol("ana", **LIBRARY, name="Ana Ruiz", mobile="555 0101")
    shift.submit("t1", **LIBRARY)
    shift.send("phones/ana/progress", {"task": "t1", "event": "started"})
    shift.status("t1", state="started")
    shift.send("phones/ana/presence", {"online": False}, retain=True)
    expect(entry(desk, "t1", "#alerts")).to_contain_text(re.compile("t1 silent.*Ana Ruiz is not"))
    shift.send("phones/ana/presence", {"online": True}, retain=True)
    expect(desk.locator("#attention")).to_be_hidden()

    since = datetime.now(UTC).isoformat()
    trouble = {"phone": "ana", "problem": "failed", "task": "t1", "since": since, "detail": "<b>no"}
    shift.send("alerts/responders", {"online": True, "troubles": [trouble]}, retain=True)
    expect(desk.locator("#alerts")).to_contain_text("Call Ana Ruiz on 555 0101: <b>no")
    press(desk, "Dismiss all", "#attention")
    shift.send("alerts/responders", {"online": False}, retain=True)
    expect(desk.locator("#warning")).to_contain_text("Responders are not being alerted.")
    shift.send("alerts/responders", {"online": True}, retain=True)
    expect(desk.locator("#warning")).to_be_hidden()

    # A post is on its responder's card, and calls for no attention.
    plan = shift.on("phones/cy/assignments")[-1] | {"post": HOUSE | {"name": "Station 17"}}
    shift.send("phones/cy/assignments", plan)
    row(desk, "cy").click(position={"x": 40, "y": 10})
    expect(desk.locator("#details")).to_contain_text("asked to wait at Station 17")
    expect(desk.locator("#attention")).to_be_hidden()
