"""The console's page in headless Chromium, and its server over HTTP."""

import http.client
import json
import os
import shutil
from urllib.parse import urlsplit

import numpy as np
import pytest
from helpers import bench_file, wait_until
from selenium import webdriver
from selenium.webdriver.common.action_chains import ActionChains

from beamloop.controller import calibrate, console
from beamloop.controller.live import clients
from beamloop.drivers.emulators import virtual
from beamloop.model import InstrumentError

QUIET = "--disable-quic --no-first-run --disable-background-networking --disable-component-update"


def start_browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = ["--headless", "--disable-gpu", "--disable-sync", "--window-size=1440,960"]
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*flags, *QUIET.split(), *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture(scope="module")
def browser():
    with start_browser() as started:
        yield started


@pytest.fixture(autouse=True)
def lasting_lease(monkeypatch):
    """A client that is kept waiting by a busy computer stays in control."""
    monkeypatch.setattr(clients, "LEASE_S", np.inf)


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return calibrate("bench-phaser-virtual", out=tmp_path_factory.mktemp("calibration")).folder


@pytest.fixture
def served(calibration):
    with console(calibration=calibration) as running:
        yield running


def request(served, route, body=None, client="test", token=None, **headers):
    address = urlsplit(served.url)
    query = address.query if token is None else f"token={token}"
    connection = http.client.HTTPConnection(address.netloc, timeout=60)
    text = body if isinstance(body, str | None) else json.dumps(body)
    connection.request(
        "GET" if body is None else "POST", f"/{route}?{query}&client={client}", text, headers
    )
    with connection.getresponse() as reply:
        return reply.status, json.loads(reply.read())


def state(served):
    return request(served, "state")[1]


def text(browser, identity):
    return browser.find_element("id", identity).text


def number(browser, identity):
    words = text(browser, identity).replace("−", "-").rstrip("° dB")
    return np.nan if words in ("", "–") else float(words)


def click(browser, label):
    browser.find_element("xpath", f"//*[self::button or self::span][.='{label}']").click()


def is_stale(browser):
    return "stale" in browser.find_element("tag name", "body").get_attribute("class")


def open_page(browser, served):
    browser.get(served.url)
    wait_until(lambda: text(browser, "status") == "scanning")


def codes_of(served):
    return virtual.truth_of(served._clients._bench._setup).codes


def full_scan(served, **controls):
    thread, begun = served._clients.thread, []
    publish = thread._publish

    def watching(changes):
        publish(changes)
        if changes.get("measured") == []:
            begun.append(changes)

    thread._publish = watching
    request(served, "controls", controls)
    wait_until(lambda: begun and len(state(served)["measured"]) == 91)
    now = state(served)
    return np.array(now["predicted_db"][::4]), np.array(now["measured"])[:, 1]


def test_a_dragged_source_is_followed_and_an_interferer_is_nulled(browser, served):
    open_page(browser, served)
    click(browser, "Track")
    ActionChains(browser).drag_and_drop_by_offset(
        browser.find_element("id", "source0"), 60, 10
    ).perform()
    wait_until(
        lambda: (
            (real := state(served)["sources"][0]["angle_deg"]) > 10
            and abs(number(browser, "bearing") - real) < 1
        )
    )
    browser.find_element("id", "sending1").click()
    wait_until(lambda: number(browser, "suppression") >= 30 and number(browser, "sinr") > 35)
    assert browser.get_log("browser") == []


def test_the_page_answers_during_a_slow_scan_and_stop_mutes_the_bench(browser, served, monkeypatch):
    open_page(browser, served)
    thread, apply = served._clients.thread, virtual._Chips.apply

    def lingering(*given):
        """The steered beam's first pass gets no further than this, until it is stopped."""
        shown = thread.state()
        if np.argmax(shown["predicted_db"]) > 200 and len(shown["measured"]) > 10:
            wait_until(lambda: not thread._is_wanted)
        apply(*given)

    monkeypatch.setattr(virtual._Chips, "apply", lingering)
    click(browser, "steering")
    wait_until(lambda: "slope of phase" in text(browser, "lesson"))
    wait_until(lambda: np.argmax(state(served)["predicted_db"]) in range(228, 233))
    assert len(state(served)["measured"]) < 91 and codes_of(served).on.any()
    click(browser, "STOP")
    wait_until(lambda: text(browser, "status") == "stopped")
    assert not codes_of(served).on.any() and is_stale(browser)
    monkeypatch.undo()
    click(browser, "Resume")
    wait_until(lambda: not is_stale(browser))


def test_data_is_stale_when_the_bench_hangs_or_the_server_is_gone(
    browser, calibration, monkeypatch
):
    with console(calibration=calibration) as served:
        open_page(browser, served)
        wait_until(lambda: not is_stale(browser))
        monkeypatch.setattr(virtual._Chips, "apply", lambda *_: wait_until(lambda: hung == []))
        hung = [True]
        wait_until(lambda: is_stale(browser) and text(browser, "status") == "waiting")
        hung.clear()
        wait_until(lambda: not is_stale(browser))
    wait_until(lambda: text(browser, "status") == "no connection")
    assert is_stale(browser) and browser.get_log("browser")


def test_pulses_are_shown_and_names_stay_text(browser):
    path = bench_file("bench-virtual").rename("x'><img src=x onerror=alert(1)>.toml")
    with console(path) as served:
        open_page(browser, served)
        assert text(browser, "bench") == path.stem and not browser.find_elements("tag name", "img")
        click(browser, "tapers")
        click(browser, "Time modulation")
        wait_until(lambda: "in the carrier" in text(browser, "sidebands"))
        assert browser.execute_script("return $('pulses').querySelector('.bars').getBBox().height")
        browser.get("about:blank")


def test_the_scan_agrees_with_the_prediction_only_when_calibrated(served):
    wait_until(lambda: len(state(served).get("measured", [])) > 3)
    for controls in ({"steer_deg": 20, "taper": "chebyshev"}, {"stride": 2}):
        predicted, measured = full_scan(served, **controls)
        assert np.abs(measured - predicted)[predicted > -15].max() < 1.5
    predicted, measured = full_scan(served, stride=1, calibrated=False)
    assert np.abs(measured - predicted)[predicted > -15].max() > 6


def test_shifted_pulses_lower_the_sidebands(served):
    levels = []
    for pulses in ("together", "shifted"):
        request(served, "controls", {"taper": "chebyshev", "pulses": pulses})
        levels.append(request(served, "modulation")[1]["sideband_db"])
    assert levels[1] < levels[0] - 3


def test_only_the_consoles_own_page_with_its_token_is_let_in(served):
    netloc, steer = urlsplit(served.url).netloc, {"steer_deg": 30}
    assert netloc.startswith("127.0.0.1:")
    for wrong in (
        {"token": ""},
        {"token": "%C3%A9"},
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Host": netloc.replace("127.0.0.1", "example.org")},
    ):
        assert request(served, "controls", steer, **wrong)[0] == 403
        assert request(served, "", **wrong)[0] == 403
    assert state(served)["controls"]["steer_deg"] == 0
    assert request(served, "controls", steer, Origin=f"http://{netloc}")[0] == 200


def test_one_client_controls_and_any_can_stop(served, monkeypatch):
    assert state(served)["in_control"]
    assert request(served, "controls", {"bits": 3}, client="other")[0] == 409
    assert request(served, "stop", {}, client="other")[0] == 200
    wait_until(lambda: state(served)["status"] == "stopped")
    monkeypatch.setattr(clients, "LEASE_S", 0)
    assert request(served, "controls", {"bits": 3}, client="other")[0] == 200


def test_bad_requests_change_nothing(served):
    before = state(served)["controls"]
    for route, body in [
        ("controls", {"steer_deg": 200}),
        ("controls", '{"steer_deg": NaN}'),
        ("controls", {"steer": 1}),
        ("controls", "[" * 3000),
        ("controls", [1]),
        ("move", {"source": 9, "angle_deg": 0}),
        ("preset", {"name": ["x"]}),
        ("launch", {}),
    ]:
        status, reply = request(served, route, body)
        assert status == 400 and reply["error"]
    assert state(served)["controls"] == before


def test_a_real_bench_that_transmits_is_made_safe_on_closing(serve):
    path, inside = serve(beamformer={"mode": "tx"})
    with console(path) as served:
        wait_until(lambda: state(served).get("measured"))
        assert inside.chips[0].is_active("tx")
        assert request(served, "controls", {"mode": "track"})[0] == 400
    assert not inside.chips[0].is_active("tx") and not inside.truth.codes.on.any()


def test_closing_names_a_transmitter_that_cannot_be_reached(serve):
    path, inside = serve(beamformer={"mode": "tx"})
    with (
        pytest.raises(InstrumentError, match="beamformer may not be safe"),
        console(path) as served,
    ):
        wait_until(lambda: inside.chips[0].is_active("tx") and state(served))
        inside.servers["beamformer"].stop()
