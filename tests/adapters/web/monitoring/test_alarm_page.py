import contextlib

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from adapters.simulation.plant.faults import Fault
from tests.adapters.daemon.support import PATIENCE, TOKEN, program
from tests.adapters.web import troubles
from tests.adapters.web.monitoring.conftest import QUIET
from tests.controller.rig import MINUTE

pytestmark = pytest.mark.asyncio(loop_scope="module")
RED = "rgb(179, 38, 30)"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    chromium = program("chromium")
    expect.set_options(timeout=PATIENCE * 1000 / 3)
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=chromium, args=QUIET)


@contextlib.asynccontextmanager
async def page_of(station, browser):
    async with station.served() as url, await browser.new_page() as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: dialog.accept())
        await page.goto(f"{url}/#token={TOKEN}")
        yield page
        assert errors == []


async def test_a_cap_is_previewed_set_and_lifted_beside_the_rules_and_a_tank_is_booked_out(browser):
    groups = {"intake": {"pumps": ["pmp1", "pmp2"], "max_kw": 400, "heartbeat_tag": "s=Intake"}}
    station = troubles.Station(planner=True, groups=groups, volume=[{"links": ["pmp6"], "max_m3": 20_000}])
    async with page_of(await station.advance(MINUTE), browser) as page:
        rows = ["Station (main)", "Station intake", "cap 400 kW", "at most 20,000"]
        await expect(page.locator("#rule-rows tr")).to_contain_text(rows)
        await page.locator("#cap-kw").fill("350")
        await page.locator("#preview-cap").click()
        await expect(page.locator("#cap-preview")).to_contain_text("Planning with the cap")
        await station.advance(10)
        await expect(page.locator("#cap-preview")).to_contain_text("The tanks hold")
        await page.get_by_role("button", name="Set this cap").click()
        await page.get_by_role("button", name="Lift").click()
        await expect(page.locator("#caps li")).to_have_count(0)
        await page.locator("#link").select_option(label="tank t6")
        await page.locator("#outage").click()
        await expect(page.locator("#outages")).to_contain_text("tank t6")


async def test_when_both_source_pumps_trip_the_loss_of_supply_is_first_and_red_even_on_a_phone(browser):
    async with page_of(await troubles.source_pumps_tripped(), browser) as page:
        await page.set_viewport_size({"width": 360, "height": 740})
        first = page.locator("#alarms > li").first
        await expect(page.locator(".priority")).to_have_text(["high", "high", "high", "medium", "medium"])
        await expect(first.locator(".message").first).to_contain_text("no supply")
        await expect(first).to_have_css("background-color", RED)
        await expect(first).to_be_in_viewport(ratio=1)
        await expect(first.get_by_role("button")).to_have_text(["Acknowledge"])
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360

        consequence = first.get_by_text("The plan breaks a limit").first
        await expect(consequence).to_be_hidden()
        await first.locator("summary").click()
        await first.get_by_role("button").click()
        await expect(page.locator("#alarm-count")).to_have_text("5 standing, 4 unacknowledged")
        await expect(first).to_have_css("border-left-color", RED)
        await expect(consequence).to_be_visible()
        await page.get_by_role("button", name="Acknowledge all").click()
        await expect(page.locator(".unacknowledged")).to_have_count(0)


async def test_a_locked_out_pump_can_be_shelved_unshelved_and_reset(browser):
    station = await troubles.pump_locked_out()
    async with page_of(station, browser) as page:
        await expect(page.locator("#pumps tr", has_text="locked out")).to_contain_text("3 failed in a row")
        await page.locator("#alarms").get_by_role("button", name="Shelve").click()
        await page.get_by_label("Shelve for").select_option("1 hour")
        await page.get_by_role("dialog").get_by_role("button", name="Shelve").click()
        await expect(page.locator("#shelves")).to_contain_text("pmp2 has failed to start")
        await expect(page.locator("#alarms > li")).to_have_count(0)
        assert station.controller.status().shelves[0].until == station.clock.now() + 60 * MINUTE

        await page.get_by_role("button", name="Unshelve").click()
        await expect(page.locator("#alarms > .unacknowledged")).to_have_count(1)
        await page.get_by_role("button", name="Reset the lock-out of pmp2").click()
        await expect(page.locator("#alarm-answer")).to_contain_text("reset pmp2")
        await station.advance(10)
        await expect(page.locator("#annunciator")).to_be_hidden()


@pytest.mark.parametrize(
    ("trouble", "button"),
    [(troubles.guard_latched, "Reset the supply guard"), (troubles.level_jumped, "Reset the level of t6")],
)
async def test_what_waits_for_a_reset_has_a_button_until_it_is_pressed(browser, trouble, button):
    async with page_of(await trouble(), browser) as page:
        await page.get_by_role("button", name=button).click()
        await expect(page.locator("#resets button")).to_have_count(0)


async def test_a_high_alarm_that_is_over_stays_on_the_page_until_it_is_acknowledged(browser):
    async with page_of(await troubles.risk_that_passed_unseen(), browser) as page:
        await expect(page.locator("#alarms > .high.unacknowledged small")).to_have_text("Returned to normal")
        await expect(page.locator("#tanks")).to_contain_text("All in band")
        await page.get_by_role("button", name="Acknowledge").click()
        await expect(page.locator("#annunciator")).to_be_hidden()


async def test_a_flapping_alarm_is_one_line_with_its_count(browser):
    station = await troubles.Station().advance(MINUTE)
    for down in [True, False] * 4:
        station.plant.set_fault(Fault.LINK_DOWN, "", down)
        await station.advance(20 if down else MINUTE)
    async with page_of(station, browser) as page:
        await expect(page.locator("#alarms > li > .what > small")).to_have_text(["3 times", "Quiet for now"])


async def test_a_site_without_tanks_shows_its_pressure_and_its_pumps_beside_their_curves(browser):
    station = await troubles.ClosedStation().advance(5 * MINUTE)
    async with page_of(station, browser) as page:
        await page.set_viewport_size({"width": 360, "height": 740})
        await expect(page.locator("#tanks")).to_contain_text("Pressure held")
        await expect(page.locator("#measured-pumps tbody tr")).to_contain_text("L/scurve")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        station.plant.set_fault(Fault.BURST, "town", size=150)
        await station.advance(3 * MINUTE)
        await expect(page.locator("#tanks")).to_contain_text("Low pressure at hill")
