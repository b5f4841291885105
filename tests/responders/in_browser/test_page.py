"""The page in Chromium at a phone's size, with a real broker, coordinator and ntfy server."""

from datetime import datetime
from zoneinfo import ZoneInfo

from tests.console.browsing import expect
from tests.responders.teams import http, press
from tests.support.waiting import wait_for


def opened(phone, link):
    page = phone.new_page()
    page.goto(link)
    expect(page.locator("#signal")).to_have_text("Live")
    return page


def button(page, label):
    return page.get_by_role("button", name=label, exact=True)


def test_a_task_goes_from_the_alerts_own_accept_button_to_done(muster, ntfy, phone):
    team = muster(ntfy.address("r1"), flags=("--timezone", "Asia/Kathmandu"))
    desk = team.desk
    opened(phone, team.links["r1"]).close()

    reply = desk.submit("t1", priority="urgent", note="Fall, side door", team=[{}, {}])
    alert = ntfy.alert("r1", "Urgent task")
    assert (alert["priority"], press(alert, "Accept")) == (4, 200)
    desk.expect("phones/r1/progress", event="confirmed")

    page = opened(phone, alert["click"])
    card = page.locator("article")
    start = datetime.fromisoformat(next(m["start"] for m in reply["team"] if m["phone"] == "r1"))
    local = f"{start.astimezone(ZoneInfo('Asia/Kathmandu')):%H:%M}"
    for words in ("Urgent", "Accepted", "Fall, side door", "対応者 2", "not answered yet", local):
        expect(card).to_contain_text(words)
    navigate = page.get_by_role("link", name="Navigate")
    assert navigate.get_attribute("href").startswith("geo:47.610000,-122.330000")
    box = button(page, "Arrived").bounding_box()
    assert box["height"] >= 64 and 700 < box["y"] < 844 - box["height"]

    button(page, "Arrived").tap()
    button(page, "Need more time").tap()
    desk.status("t1", state="started")
    assert desk.expect("phones/r1/progress", event="extend")["remaining_s"] > 900
    button(page, "Done").tap()
    expect(page.get_by_text("No task right now")).to_be_visible()
    page.close()
    booking = team.sync(team.key("r2"))["jobs"][0]["booking"]
    done = {"id": "a", "kind": "done", "task": "t1", "booking": booking, "age_s": 7}
    team.sync(team.key("r2"), done)
    desk.status("t1", state="done")
    assert len(ntfy.alerts("r1")) == 1


def test_a_decline_can_be_undone_and_otherwise_moves_the_task(muster, ntfy, phone):
    team = muster(ntfy.address("r1"), ntfy.address("r2"))
    page = opened(phone, team.links["r1"])
    team.desk.submit("t1")

    # With no signal, an answer can be undone however slow this machine is.
    expect(button(page, "Decline")).to_be_enabled()
    phone.set_offline(True)
    button(page, "Decline").tap()
    button(page, "Undo").tap()
    phone.set_offline(False)
    expect(page.locator("#signal")).to_have_text("Live")
    expect(button(page, "Accept")).to_be_visible()
    assert team.desk.on("phones/r1/progress") == []

    button(page, "Decline").tap()
    moved = team.desk.status("t1", booking=2)
    assert (moved["phone"], moved["reason"]) == ("r2", "declined")
    assert press(ntfy.alert("r2", "New task"), "Decline") == 200
    assert team.desk.status("t1", state="failed")["reason"] == "declined"
    assert len(ntfy.alerts("r1")) == 1


def test_with_no_answer_the_alert_is_repeated_and_the_task_moves(muster, ntfy, phone):
    team = muster(ntfy.address("r1"), ntfy.address("r2"), serving=("--confirm-timeout", "8s"))
    page = opened(phone, team.links["r1"])
    team.desk.submit("t1")

    ntfy.alert("r1", "Please answer")
    moved = team.desk.status("t1", booking=2)
    assert (moved["phone"], moved["reason"]) == ("r2", "unconfirmed")
    ntfy.alert("r2", "New task")
    ntfy.alert("r1", "Called off")
    expect(page.get_by_text("Called off: do not go.")).to_be_visible()
    assert press(ntfy.alert("r1", "New task"), "Accept") == 410


def test_with_no_signal_it_shows_the_last_plan_as_old_and_queues_answers(muster, phone):
    team = muster()
    team.desk.submit("t1", note="Cellar")
    page = opened(phone, team.links["r1"])
    page.evaluate("navigator.serviceWorker.ready.then(() => {})")
    page.close()

    team.process.kill()
    phone.set_offline(True)
    page = phone.new_page()
    page.goto(team.links["r1"])
    expect(page.locator("#signal")).to_have_text("No signal")
    expect(page.locator("article")).to_contain_text("Cellar")
    for label in ("Accept", "Arrived", "Done"):
        button(page, label).tap()
    page.reload()
    expect(page.locator("#notices")).to_contain_text("Last updated")
    expect(page.locator("#notices")).to_contain_text("3 answers are not sent yet")

    team.start()
    back = datetime.now().astimezone()
    phone.set_offline(False)
    expect(page.locator("#signal")).to_have_text("Live")
    team.desk.status("t1", state="done")
    said = {news["event"]: news["at"] for news in team.desk.on("phones/r1/progress")}
    assert list(said) == ["confirmed", "started", "done"]
    assert datetime.fromisoformat(said["confirmed"]) < back

    team.coordinator.kill()
    expect(page.locator("#signal")).to_have_text("Dispatch is down")


def test_a_revoked_link_shows_nothing_and_answers_for_nobody(muster, ntfy, phone):
    team = muster(ntfy.address("r1"))
    team.desk.submit("t1", note="Cellar")
    page, alert = opened(phone, team.links["r1"]), ntfy.alert("r1", "New task")
    expect(page.locator("article")).to_contain_text("Cellar")

    link = team.run("--revoke", "r1")["r1"]

    assert (press(alert, "Accept"), team.sync(team.key("r1"))) == (403, 403)
    expect(page.get_by_text("This link does not work")).to_be_visible()
    assert "Cellar" not in page.content() + page.evaluate("JSON.stringify(localStorage)")
    page.goto(link)
    expect(button(page, "Accept")).to_be_visible()
    assert team.desk.on("phones/r1/progress") == []


def test_it_can_be_added_to_the_home_screen(muster, phone):
    team = muster()
    tools = phone.new_cdp_session(opened(phone, team.links["r1"]))
    obstacles = tools.send("Page.getInstallabilityErrors")["installabilityErrors"]
    assert {obstacle["errorId"] for obstacle in obstacles} <= {"in-incognito"}

    start = tools.send("Page.getAppManifest")["manifest"]["startUrl"]
    expect(opened(phone, start).locator("h1")).to_have_text("Responder Één")
    assert "start_url" not in http(f"{team.url}manifest.json", headers={"User-Agent": "iPhone"})[1]


def test_a_note_that_holds_html_stays_text(muster, phone):
    note = '<img src=x onerror="document.title=1"><script>document.title=1</script>' + "w" * 300
    team = muster()
    for task in ("t1", "t2"):
        team.desk.submit(task, note=note, phone="r1")
    page = opened(phone, team.links["r1"])

    expect(page.locator(".note")).to_have_text([note, note])
    assert (page.title(), page.locator("main img, main script").count()) == ("Meek", 0)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_duty_position_and_a_post(muster, phone):
    team = muster()
    desk = team.desk
    phone.grant_permissions(["geolocation"])
    phone.set_geolocation({"latitude": 47.62, "longitude": -122.34, "accuracy": 10})
    page = opened(phone, team.links["r1"])
    desk.expect("phones/r1/state", lat=47.62, position_from="page")

    button(page, "Off duty").tap()
    wait_for(lambda: "available_until" in desk.on("phones/r1/state")[-1])
    assert desk.submit("t1")["phone"] == "r2"
    desk.send("fleet/duty/desk", {"phone": "r1", "on_duty": True})
    expect(page.get_by_text("A supervisor has put you on duty.")).to_be_visible()
    expect(button(page, "Off duty")).to_be_disabled()

    plan = desk.expect("phones/r1/assignments", on_duty=True)
    post = {"lat": 47.6, "lon": -122.3, "name": "Station <2>"}
    desk.send("phones/r1/assignments", {**plan, "revision": 10**6, "post": post})
    expect(page.locator(".post")).to_contain_text("wait near Station <2>")
