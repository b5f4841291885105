"""A dispatcher's work, in Chromium."""

import re

from tests.console.browsing import beside_near, chip, entry, expect, live, row

NEAR = {"lat": 47.601, "lon": -122.349}
MARKUP = '<img src="x" onerror="document.title=`run`"><b id="bold">gate</b> &amp; </script>'


def draft(page, task):
    page.mouse.click(*beside_near(page))
    page.get_by_text("Place, id and a later start").click()
    page.get_by_label("Id", exact=True).fill(task)


def test_a_task_from_the_map_is_quoted_booked_and_done(page, region):
    draft(page, "t1")
    expect(page.locator("#quote")).to_contain_text("near can start at")
    page.get_by_label("fire").check()
    expect(page.locator("#quote")).to_contain_text("far can start at")
    page.get_by_label("fire").uncheck()
    page.get_by_label("On site").fill("20")
    assert not region.on("tasks/submit/console")
    page.get_by_role("button", name="Submit task").click()

    expect(page.locator("#details .state")).to_have_text("Booked")
    expect(row(page, "near")).to_have_attribute("aria-label", re.compile("t1 at"))
    status = region.status("t1", "console", phone="near")
    assert 47.60 < status["task"]["lat"] < 47.62 and -122.35 < status["task"]["lon"] < -122.315
    assert (status["task"]["duration_s"], status["task"]["requires"]) == (1200, [])
    expect(page.locator("#acceptance")).to_have_text("100.0%")
    expect(page.locator("#mean-move")).to_have_text(f"{status['distance_km']:.2f} km")

    region.send("phones/near/progress", {"task": "t1", "event": "started"})
    expect(chip(page, "Working")).to_have_text("Working 1")
    region.send("phones/near/progress", {"task": "t1", "event": "done"})
    expect(page.locator("#details .state")).to_have_text("Done")
    expect(entry(page, "t1")).to_contain_text("done")
    expect(chip(page, "Idle")).to_have_text("Idle 2")


def test_a_refusal_says_why_and_offers_a_later_start_which_can_be_cancelled(page, region):
    draft(page, "t1")
    page.get_by_label("Start within").fill("2")
    expect(page.locator("#quote")).to_contain_text("Too far")
    page.get_by_role("button", name="Submit task").click()
    expect(page.locator("#refusal")).to_contain_text("t1 was not booked. Too far")
    expect(entry(page, "t1")).to_contain_text("rejected")

    expect(entry(page, "t1", "#alerts")).to_contain_text("rejected urgent")

    page.locator("#quote").get_by_role("button", name="Book it for").click()
    expect(page.locator("#acceptance")).to_have_text("50.0%")
    expect(page.locator("#attention")).to_be_hidden()

    page.get_by_role("button", name="Cancel task").click()
    page.get_by_role("button", name="No, keep it").click()
    page.get_by_role("button", name="Cancel task").click()
    assert not region.on("tasks/cancel/console")
    page.get_by_role("button", name="Yes, cancel it").click()
    expect(page.locator("#details .state")).to_have_text("Cancelled")
    region.status("t1-try2", "console", state="cancelled")

    region.submit("theirs", **NEAR)
    entry(page, "theirs").click()
    expect(page.locator("#details")).to_contain_text("Sent bydesk")
    expect(page.get_by_role("button", name="Cancel task")).to_have_count(0)


def test_a_dropout_moves_a_task_and_it_stands_out_until_dismissed(page, region):
    assert region.submit("t1", **NEAR)["phone"] == "near"
    region.send("phones/near/presence", {"online": False}, retain=True)
    alert = entry(page, "t1", "#alerts")
    expect(alert).to_contain_text(re.compile("moved.*near went offline. Now far"))
    expect(row(page, "near")).to_have_attribute("aria-label", "near, offline")
    expect(row(page, "far")).to_have_attribute("aria-label", re.compile("t1 at"))
    expect(page).to_have_title(re.compile(r"^\(1\)"))

    page.get_by_role("button", name="Dismiss t1").click()
    page.reload()
    expect(entry(page, "t1")).to_contain_text("moved")
    expect(page.locator("#attention")).to_be_hidden()

    # Other trouble is news again, and no filter hides it.
    chip(page, "Done").click()
    region.send("phones/far/presence", {"online": False}, retain=True)
    expect(alert).to_contain_text(re.compile("silent.*far went offline"))
    page.get_by_role("button", name="Dismiss t1").click()
    region.send("phones/far/state", b"", retain=True)
    expect(alert).to_contain_text("failed")
    expect(entry(page, "t1")).to_have_count(0)


def test_markup_from_users_stays_text(page, region):
    region.enrol("odd", capabilities=["<i id=italic>x</i>"])
    region.submit("t1", note=MARKUP, requires=["<i id=italic>x</i>"])
    expect(entry(page, "t1").locator(".remark")).to_have_text(MARKUP)
    expect(row(page, "odd")).to_contain_text("<i id=italic>x</i>")
    entry(page, "t1").click()
    expect(page.locator("#details .note")).to_have_text(MARKUP)

    page.get_by_role("button", name="New task").click()
    expect(page.locator("#needs")).to_contain_text("<i id=italic>x</i>")
    page.get_by_label("Note", exact=True).fill(MARKUP + " ✓")
    page.get_by_role("button", name="Submit task").click()
    expect(page.locator("#details .note")).to_have_text(MARKUP + " ✓")
    assert page.locator("#bold, #italic, img[src=x]").count() == 0
    assert page.title() == "Meek · default"


def test_filters_narrow_the_lists_and_a_pick_is_marked_everywhere(page, region):
    region.submit("blaze", requires=["fire"], note="barn", lat=47.62, lon=-122.315)
    for number in range(35):
        region.submit(f"dive{number:02}", requires=["diver"])
    feed, rows = page.locator("#feed li"), page.locator("#rows [role=option]")
    page.get_by_role("button", name="Show older (6)").click()
    expect(feed).to_have_count(36)
    expect(entry(page, "dive00")).to_contain_text("No capable phone")

    page.get_by_label("Capability").select_option("fire")
    expect(feed).to_contain_text(["blaze"])
    expect(feed).to_have_count(1)
    expect(rows).to_have_count(1)
    page.get_by_label("Capability").select_option("")
    chip(page, "Rejected").click()
    expect(feed).to_have_count(35)
    chip(page, "Rejected").click()
    page.get_by_label("Find").fill("BARN")
    expect(feed).to_have_count(1)
    page.get_by_label("Find").fill("")

    # The task lies midway between the phones, and so in the middle of the map.
    page.locator("#map").click()
    expect(page.locator("#details h2")).to_have_text("Task blaze")
    expect(entry(page, "blaze")).to_have_attribute("aria-current", "true")
    expect(row(page, "far")).to_have_attribute("aria-selected", "true")
    expect(row(page, "near")).to_have_attribute("aria-selected", "false")

    shapes = page.locator("#filters .chips .glyph").evaluate_all(
        "gs => gs.map(g => [...g.children].map(p => p.getAttribute('d') + p.hasAttribute('fill')))"
    )
    assert len(set(map(tuple, shapes))) == len(shapes) == 11, "each state has a shape of its own"


def test_a_task_is_sent_and_cancelled_by_keyboard_alone(page, region):
    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(60):
            if target.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reached {target}")

    tab_to(page.locator("#map"))
    page.keyboard.press("Enter")
    tab_to(page.get_by_label("fire"))
    page.keyboard.press("Space")
    tab_to(page.get_by_label("Note", exact=True))
    page.keyboard.type("by keys\n")
    expect(page.locator("#details .note")).to_have_text("by keys")
    expect(page.locator("#details")).to_be_focused()
    sent = region.expect("tasks/submit/console", note="by keys", requires=["fire"])

    for name in ("Cancel task", "Yes, cancel it"):
        tab_to(page.get_by_role("button", name=name))
        page.keyboard.press("Enter")
    region.status(sent["id"], "console", state="cancelled")
    page.keyboard.press("Escape")
    expect(page.locator("#details")).to_be_hidden()

    tab_to(entry(page, sent["id"]))
    tab_to(page.locator("#rows"))
    for key, phone in (("ArrowDown", "far"), ("ArrowDown", "near"), ("Home", "far")):
        page.keyboard.press(key)
        expect(page.locator("#details h2")).to_have_text(f"Phone {phone}")


def test_it_works_by_touch_at_a_phones_width(region, mosquitto, console, visit):
    region.submit("x" * 64, note="y" * 500, requires=["z" * 64])
    address = console("--broker", mosquitto.url).address
    page = live(visit(address, viewport={"width": 320, "height": 640}, has_touch=True))
    for button in page.locator("#filters button:visible").all():
        expect(button).to_be_in_viewport(ratio=1)

    page.touchscreen.tap(*beside_near(page))
    expect(page.locator("#quote")).to_contain_text("near can start at")
    page.get_by_role("button", name="Submit task").tap()
    expect(page.locator("#details .state")).to_have_text("Booked")
    expect(page.locator("#details h2")).to_be_in_viewport()
    entry(page, "x" * 64).tap()
    expect(page.locator("#details .note")).to_have_text("y" * 500)
    expect(page.locator("#acceptance")).to_have_text("50.0%")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    page.locator("#measures dt").first.evaluate("dt => dt.append(' and 100,000 of 100,000 more')")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
