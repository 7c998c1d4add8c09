"""The console in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from service.store.database import Database
from service.store.keys import Keys, Role
from tests.conftest import require
from tests.roads import ADVISED, BLOCKED, CORRIDOR, SIGNS, free_flow, jam_readings
from tests.servers import NETWORK, Server, corridor_server, post

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
MARKUP = "<img src=x onerror=document.title=1>"
NAME = 'it => it.ariaLabel ?? (it.matches("a, button") ? it.textContent : it.name ?? "")'
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        context.clock.install()
        page = context.new_page()
        errors, urls = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda it: "Content Security" in it.text and errors.append(it.text))
        page.on("request", lambda request: urls.append(request.url))
        yield page
        assert errors == []
        assert all(it.startswith(("http://127.0.0.1:", "data:")) for it in urls)


def skip_to_next_refresh(page):
    """The console still refreshes by its own timer, but the test need not wait for that."""
    page.clock.fast_forward(2000)


def run_a_trial(page, server):
    """It is started, seen, reported on and stopped."""
    page.get_by_role("button", name="Start", exact=True).click()
    expect(page.locator("#trial")).to_contain_text("alinea against shadow. It starts on")
    post(server, 86_400), post(server, 86_430)
    skip_to_next_refresh(page)
    arm = server.get(f"{NETWORK}/trial").json()["schedule"]["2026-03-06"]
    expect(page.locator("#trial")).to_contain_text(f"Today: {arm}.")

    with page.expect_popup() as opened:
        page.get_by_role("link", name="Last 7 days").click()
    expect(opened.value.locator("h1")).to_have_text("Performance of corridor", timeout=120_000)
    expect(opened.value.locator("table").first).to_have_css("border-collapse", "collapse")

    page.get_by_role("button", name="Stop the trial").click()
    expect(page.locator("#audit")).to_contain_text("trial stopped")
    assert server.get(f"{NETWORK}/trial").json()["state"] == "stopped"


def test_an_operators_shift(tmp_path, page):
    key = Keys(Database.in_folder(tmp_path)).add("desk 1", Role.OPERATE, "a test")
    with corridor_server(tmp_path, "--strategy", "alinea", "--data", ".") as server:
        server.headers["Authorization"] = f"Bearer {key}"
        for n in range(1, 7):
            post(server, 30 * n, *jam_readings(queue_veh=20))
        page.goto(f"{server.base_url}/docs")
        expect(page.get_by_text("/v1/networks/{name}/incidents").first).to_be_visible()

        page.goto(str(server.base_url))
        for attempt, outcome in (("wrong", "That key is not valid."), (key, "Local control")):
            page.get_by_label("API key").fill(attempt)
            page.get_by_role("button", name="Sign in").click()
            expect(page.get_by_text(outcome)).to_be_visible()
        expect(page.locator("#ramps")).to_contain_text("20 of 60")
        expect(page.locator("#ramps")).to_contain_text("Holding back as much as it may")
        expect(page.locator("#road .segment")).to_have_count(7)
        expect(page.locator("#travel-times")).to_be_hidden()
        red, green, _ = page.evaluate(
            "[...map.getContext('2d').getImageData(map.width / 2, 137, 1, 1).data].slice(0, 3)"
        )
        assert red > 1.5 * green  # the jam

        page.get_by_label("Units").select_option("mph")
        expect(page.locator("#legend")).to_contain_text("mph")
        form = page.locator("#incident-form")
        form.get_by_label("Link").select_option("C")
        form.get_by_label("At, mi").fill("0.5")
        form.get_by_label("Note").fill(MARKUP)
        form.get_by_role("button").click()
        expect(page.locator("#incidents")).to_contain_text(MARKUP)
        assert server.get(f"{NETWORK}/incidents").json()[0]["at_km"] == pytest.approx(0.8047, 1e-3)
        page.get_by_role("button", name="Clear").click()
        expect(page.locator("#road .incident")).to_have_count(0)

        form = page.locator("#override-form")
        for rate, place, outcome in (
            ("50", form, "delivers 240 to"),
            ("650", page, "Set by an op"),
        ):
            form.get_by_label("Rate, veh/h").fill(rate)
            form.get_by_role("button").click()
            expect(place.get_by_text(outcome)).to_be_visible()
        page.get_by_role("button", name="Fail").click()
        expect(page.locator("#detectors")).to_contain_text("Failed by desk 1")
        expect(page.locator("#audit")).to_contain_text("meter overridden: ramp")
        run_a_trial(page, server)

        server.kill()
        skip_to_next_refresh(page)
        expect(page.locator("#alerts")).to_contain_text("out of date")
        expect(page.locator("#traffic .live")).to_have_css("filter", "grayscale(1)")
    assert page.title() == "rampctl"


def test_a_suspected_incident_is_confirmed_and_a_ramp_closed(tmp_path, page):
    with corridor_server(tmp_path, "--strategy", "alinea") as server:
        for n in range(1, 9):
            post(server, 30 * n, *BLOCKED)
        page.goto(str(server.base_url))
        expect(page.locator("#alarms")).to_contain_text("An incident seems to block the road")
        page.get_by_role("button", name="Confirm").click()
        expect(page.get_by_role("button", name="Clear")).to_be_visible()
        form = page.locator("#override-form")
        form.get_by_label("Set to").select_option("closed")
        form.get_by_role("button").click()
        expect(page.locator("#ramps")).to_contain_text("Closed")
        form.get_by_label("Set to").select_option("rate")
        form.get_by_label("Rate, veh/h").fill("1794")
        form.get_by_role("button").click()
        expect(page.locator("#ramps")).to_contain_text("resting in green")
        expect(page.locator("#ramps")).not_to_contain_text("per green")

        expect(page.locator("#outline")).to_be_hidden()
        shapes = [{"link": "A", "lat_lon": [[52, 5], [52.005, 5.01], [52, 5.02]]}]
        server.put(NETWORK, json=server.get(NETWORK).json() | {"shapes": shapes}).raise_for_status()
        page.reload()
        expect(page.locator("#outline .piece").first).to_contain_text("A, 2 lanes")
        expect(page.locator("#outline")).to_contain_text("North is up")


def test_a_merge_sign_is_shown_until_its_ramp_is_closed(tmp_path, page):
    with corridor_server(tmp_path, "--strategy", "alinea") as server:
        server.put(NETWORK, content=ADVISED).raise_for_status()
        post(server, 30, *free_flow(1000, 500))
        page.goto(str(server.base_url))
        expect(page.locator("#ramps")).to_contain_text("“Move left”: traffic is light")
        server.put(f"{NETWORK}/overrides/ramp", json={"rate_vph": 0, "duration_min": 10})
        page.reload()
        expect(page.locator("#road .merge-sign")).to_have_text("ramp: Merge sign is dark")
        expect(page.locator("#ramps")).not_to_contain_text("Move left")


def tab_to(page, name):
    """With the keyboard alone, as far as a control with this name."""
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate(f"({NAME})(document.activeElement)").startswith(name):
            return
    pytest.fail(f"the keyboard does not reach {name}")


def test_alarms_history_signs_and_all_networks_by_keyboard(tmp_path, page):
    def overflow(n):
        post(server, 60 * n, *jam_readings(queue_veh=150 + n), interval_s=60)

    press, type_ = page.keyboard.press, page.keyboard.type
    with corridor_server(tmp_path, "--strategy", "alinea") as server:
        server.put(NETWORK, content=CORRIDOR + SIGNS)
        server.put("/v1/networks/calm", content=CORRIDOR.replace("corridor", "calm"))
        server.put(f"{NETWORK}/overrides/ramp", json={"rate_vph": 600, "duration_min": 60})
        for n in range(1, 6):
            overflow(n)
        page.goto(f"{server.base_url}/console/?network=calm")
        expect(page.locator("#badges")).to_contain_text("No alarms")
        expect(page.locator("#elsewhere")).to_have_text("1 alarm elsewhere")
        expect(page.locator("#notices")).to_contain_text("No signal is stated for ramp")

        tab_to(page, "All networks"), press("Enter")
        expect(page.locator("#network-rows tr").first).to_contain_text("and the limit is 60")
        expect(page.locator("#network-rows tr").last).to_contain_text("No measurements have")
        tab_to(page, "corridor"), press("Enter")
        expect(page.locator("main > :visible").first).to_contain_text("Critical")
        expect(page.locator("#badges .good")).to_have_count(0)
        expect(page).to_have_title("(1) rampctl")

        tab_to(page, "History"), press("Enter")
        expect(page.locator("#history-reading")).to_contain_text(
            "08:05:00: rate 600 veh/h, flow 600"
        )
        overflow(6)  # it changes the alarm's words, and must not take the keyboard's place
        skip_to_next_refresh(page)
        expect(page.locator("#history-reading")).to_contain_text("08:06:00")
        tab_to(page, "Time to read off"), press("ArrowLeft"), press("ArrowLeft")
        expect(page.locator("#history-reading")).to_contain_text("08:04:00")
        expect(page.locator("#history-spells")).to_contain_text("Set by an operator")
        press("Escape")
        expect(page.get_by_role("button", name="History")).to_be_focused()

        press("Tab"), press("Enter"), type_(MARKUP), press("Enter")
        expect(page.locator("#alarms")).to_contain_text(f"Acknowledged by local: {MARKUP}")
        expect(page.locator("#alarms")).to_be_focused()
        expect(page).to_have_title("rampctl")

        tab_to(page, "sign"), type_("V3"), press("Tab"), type_("60"), press("Tab"), press("Enter")
        expect(page.locator("#sign-overrides")).to_contain_text("V3: 60 km/h")
        expect(page.locator("#road text[data-sign=V2]")).to_have_text("80")
        tab_to(page, "Release: V3"), press("Enter")
        expect(page.locator("#sign-overrides li")).to_have_count(0)

        page.locator("#road circle[data-ramp]").click()
        expect(page.locator("#history-title")).to_have_text("Ramp ramp")


def test_the_live_demo_feeds_the_console(tmp_path, page, compiler):
    with Server(tmp_path, "--live", "--speed", "1", command="demo", forked=True) as server:
        page.goto(str(server.base_url))
        expect(page.locator("#ramps tr")).to_have_count(21)
        expect(page.locator("#badges")).to_contain_text("Hierarchical control")
        expect(page.locator("#detector-count")).to_contain_text("104 good")
        expect(page.locator("#routes tr").first).to_contain_text("A8 to A217.26 km10.2 min")
