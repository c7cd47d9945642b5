import json
import signal

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.adapters.daemon.support import PATIENCE, fetch, program
from tests.adapters.web.monitoring.conftest import QUIET


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    expect.set_options(timeout=PATIENCE * 1000 / 3)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def demo(browser, start_demo):
    return start_demo(speed=120)


@pytest.fixture
def page(browser, demo):
    """Must end having raised no error, and having asked no other host for anything."""
    page, errors, asked = browser.new_page(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: asked.append(request.url))
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(demo.address)
    expect(page.locator("#control")).to_contain_text("pumpd is in charge")
    yield page
    page.close()
    assert errors == []
    assert [url for url in asked if not url.startswith(demo.url)] == []


def test_a_healthy_plant_is_shown_without_colour_and_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#tanks")).to_contain_text("All in band")
    expect(page.locator("#next")).to_contain_text("pmp")
    expect(page.locator(".alarm, .caution, .abnormal")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert "token" not in page.url


def test_a_tripped_pump_and_the_new_plan_appear_by_themselves(page):
    bars = page.locator("#timeline g", has_text="pmp2").locator(".will-run")
    expect(bars).not_to_have_count(0)
    page.get_by_role("button", name="Trip pmp2").click()
    expect(page.locator("#alarms")).to_contain_text("pmp2")
    expect(page.locator("#pumps tr", has_text="pmp2")).to_contain_text("not available")
    expect(bars).to_have_count(0)

    page.get_by_role("button", name="Reset pmp2").click()
    expect(bars).not_to_have_count(0)


def test_commands_need_the_token_and_their_outcome_is_shown(page, demo):
    token = page.get_by_label("Token").input_value()
    page.get_by_label("Token").fill("not-the-token")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#answer")).to_contain_text("the token is missing or wrong")

    page.get_by_label("Token").fill(token)
    page.locator("#link").select_option("pmp6")
    page.get_by_role("button", name="Book outage").click()
    expect(page.locator("#outages")).to_contain_text("pmp6")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#outages li")).to_have_count(0)

    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#control")).to_contain_text("Paused")
    expect(page.locator("#decisions")).to_contain_text("An operator")
    assert demo.status()["state"] == "paused"
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#control")).to_contain_text("pumpd is in charge")


def test_an_id_that_looks_like_markup_stays_text(page):
    odd = '<b id="odd">Côte & "2"</b>'

    def rename(route):
        text = fetch(route.request.url)[1].replace("pmp1", json.dumps(odd)[1:-1]).replace('"t5"', json.dumps(odd))
        route.fulfill(body=text, content_type="application/json")

    page.route("**/api/*", rename)
    page.reload()
    for part in ("#pumps", "#timeline", "#link"):
        expect(page.locator(part)).to_contain_text(odd)
    expect(page.locator("#odd")).to_have_count(0)
    page.unroute_all(behavior="wait")


def test_the_page_lists_where_the_model_differs_or_says_that_it_does_not(page):
    model = [{"message": "Tank <b>t5</b> has 81 % of the area in the model."}]
    page.route(
        "**/api/status", lambda route: route.fulfill(json=json.loads(fetch(route.request.url)[1]) | {"model": model})
    )
    expect(page.locator("#differences li")).to_have_text([model[0]["message"]])
    expect(page.locator("#no-differences")).to_be_hidden()
    model.clear()
    expect(page.locator("#no-differences")).to_be_visible()
    page.unroute_all(behavior="wait")


def test_the_page_says_when_it_has_lost_the_daemon_and_recovers_by_itself(page, demo):
    demo.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.get_by_role("alert")).to_contain_text("No contact with pumpd")
        expect(page.locator(".answers strong")).to_have_text(["Not known"] * 3)
    finally:
        demo.process.send_signal(signal.SIGCONT)
    expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator("#control")).not_to_contain_text("Not known")
