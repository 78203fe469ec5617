"""The page in Chromium, against `phasectl ui` as its own process."""

import csv
import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from browser import launch
from support import ROOT, Whole, until

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

AT_BEAM_13 = "simulation.channel=fixed simulation.az_deg=-7 simulation.el_deg=-10 simulation.snr_db=30"
TRANSMITTER = ("-c", ROOT / "configs/stingray-tx.yaml", "simulation.emulate=true runs.file=runs.sqlite")
YELLOW, MARKUP = [253, 231, 37], "<img src=x onerror=alert(1)>"
FILL_CONNECTIONS = """() => {
    const body = '{"op": "sweep", "stops_seen": 0}';
    const sweep = {method: "POST", headers: {"Content-Type": "application/json"}, body};
    for (let count = 0; count < 8; count++) fetch("command", sweep);
}"""
HANGING_BOARD = """
import os, time

class Board:
    def set_words(self, words):
        while not os.path.exists("go"):
            time.sleep(0.01)

    def make_safe(self):
        pass
"""
TRY_FROM_ELSEWHERE = """async (url) => {
    const sweep = {method: "POST", body: '{"op": "sweep"}'};
    await fetch(url + "command", {...sweep, mode: "no-cors"}).catch(() => {});
    const asJson = fetch(url + "command", {...sweep, headers: {"Content-Type": "application/json"}});
    const events = new Promise((opened, refused) => {
        Object.assign(new WebSocket(url.replace("http", "ws") + "events"), {onopen: opened, onerror: refused});
    });
    return Promise.all([asJson, events].map((attempt) => attempt.then(() => "allowed", () => "refused")));
}"""


@pytest.fixture(scope="module")
def chromium():
    with playwright.sync_playwright() as driver, launch(driver) as browser:
        yield browser


@pytest.fixture
def visit(chromium, cleanup):
    """Open a page. The test fails if it throws, shows a dialog, or asks anything of another address."""
    faults = []

    def open_page(url, **options):
        page = cleanup(chromium.new_context(**options)).new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        return page

    yield open_page
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=name).click()


def place_on_map(page, az_deg, el_deg):
    """Where a direction is on the default sector's map, whose axes leave these margins."""
    box = page.locator("#map").bounding_box()
    return {"x": 48 + (box["width"] - 114) * (az_deg + 90) / 180, "y": 8 + (box["height"] - 44) * (45 - el_deg) / 90}


def colour_on_map(page, az_deg, el_deg):
    read = "(canvas, {x, y}) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data].slice(0, 3)"
    return page.locator("#map").evaluate(read, place_on_map(page, az_deg, el_deg))


def test_a_sweep_names_its_beam_and_lights_its_direction(ui, visit):
    bench = ui(AT_BEAM_13)
    page = visit(bench.url)
    press(page, "Sweep")
    expect(page.get_by_role("status")).to_have_text(re.compile(r"beam 13 at az -7\.3°, el -10\.2°"))
    expect(page.locator("#facts")).to_contain_text("99% confidence")
    expect(page.locator("#map-note")).to_contain_text("az -7.0°, el -10.0°")
    expect(page.locator("#pattern-note")).to_contain_text("not measured")
    assert colour_on_map(page, -12, -3) == YELLOW != colour_on_map(page, 12, -3)

    for strategy in page.locator("#strategy option").all_text_contents():
        page.get_by_label("Strategy").select_option(strategy)
        page.get_by_label("Label").fill(strategy)
        press(page, "Sweep")
        expect(page.locator("#sweep")).to_have_attribute("aria-disabled", "false")
    runs = list(bench.client._call(list, "list_runs"))[1:]
    assert [(run["label"], run["state"]) for run in runs] == [
        (name, "done") for name in ("exhaustive", "refine", "adaptive", "halving", "hierarchical")
    ]
    assert runs[2]["beam"] is None  # adaptive steers freely


def test_the_strategy_of_the_daemons_config_is_offered_and_its_failure_is_shown(ui, visit):
    source = "beams = [13]\ndef pick(link, step):\n    link.measure(link.beams[1::step])\n    return beams.pop()\n"
    Path("mine.py").write_text(source)
    page = visit(ui(AT_BEAM_13, "sounding.strategy=mine.py:pick sounding.options.step=2").url)
    expect(page.locator("#strategy option:checked")).to_have_text("mine.py:pick")
    press(page, "Sweep")
    expect(page.get_by_role("status")).to_have_text(re.compile("beam 13 at"))
    press(page, "Sweep")
    expect(page.locator("#problem")).to_contain_text("IndexError: pop from empty list")


def test_another_clients_sweep_shows_as_it_happens_and_can_be_aborted(ui, visit):
    bench = ui(AT_BEAM_13)
    page = visit(bench.url)
    with ThreadPoolExecutor() as pool:
        sweep = pool.submit(bench.client.sweep, average=10_000)
        expect(page.get_by_role("status")).to_have_text("Sweeping…")
        until(lambda: colour_on_map(page, -85, -42) == YELLOW)  # Beam 0 is the strongest so far.
        assert colour_on_map(page, 85, 42) == [230, 232, 238]  # Beam 31 is still blank.
        press(page, "Abort")
        assert "aborted" in str(sweep.exception())
    expect(page.get_by_role("alert")).to_contain_text("aborted on request")
    expect(page.locator("#map-note")).to_contain_text("Incomplete: run 1")
    press(page, "Dismiss")
    expect(page.locator("#problem")).to_be_hidden()


def test_a_tap_a_form_and_the_keyboard_each_steer_on_a_tablet(ui, visit):
    bench = ui()
    page = visit(bench.url, viewport={"width": 768, "height": 1024}, has_touch=True)
    status = page.get_by_role("status")
    expect(status).to_contain_text("No beam")
    page.locator("#map").tap(position=place_on_map(page, 30, 20))
    expect(status).to_contain_text("Latched")
    assert (bench.client.status().az_deg, bench.client.status().el_deg) == pytest.approx((30, 20), abs=0.7)

    page.get_by_label("Azimuth").fill("-40")
    page.get_by_label("Elevation").fill("5")
    page.keyboard.press("Enter")
    expect(status).to_contain_text("az -40.0°, el +5.0°")
    while not page.locator("#map").evaluate("canvas => canvas === document.activeElement"):
        page.keyboard.press("Tab")
    for key in ("Shift+ArrowRight", "ArrowRight", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(status).to_contain_text("az -29.0°, el +4.0°")

    assert page.evaluate("() => document.documentElement.scrollWidth") <= 768
    page.locator("#runs-panel").scroll_into_view_if_needed()
    expect(page.locator("#transmitter")).to_be_in_viewport()
    expect(page.get_by_role("button", name="Make safe")).to_be_in_viewport()


def test_making_safe_on_one_page_ends_another_pages_tracking_for_good(ui, visit):
    bench = ui(*TRANSMITTER, "simulation.snr_db=20")
    tracking, other = visit(bench.url), visit(bench.url)
    press(tracking, "Track")
    expect(other.locator("#transmitter")).to_contain_text("Transmitter on")
    expect(other.locator("#track-note")).to_contain_text(re.compile(r"The last ([3-9]|\d\d+) updates"))
    press(other, "Make safe")
    expect(tracking.get_by_role("alert")).to_contain_text("tracking has ended")
    expect(tracking.get_by_role("button", name="Track")).to_have_attribute("aria-pressed", "false")
    expect(tracking.locator("#transmitter")).to_contain_text("Transmitter off")
    assert bench.client.status().state == "safe"


@pytest.mark.parametrize("is_waiting", [True, False], ids=["it waits", "it runs"])
def test_switching_track_off_cancels_its_update(ui, visit, is_waiting):
    bench = ui("sounding.settle_s=60")
    page = visit(bench.url)
    with ThreadPoolExecutor() as pool:
        if is_waiting:
            sweep = pool.submit(bench.client.sweep)
            until(lambda: bench.client.status().operation)
        press(page, "Track")
        until(lambda: bench.client.status().waiting if is_waiting else bench.client.status().operation)
        press(page, "Track")
        until(lambda: not (bench.client.status().waiting if is_waiting else bench.client.status().operation))
        if is_waiting:
            assert not sweep.done()
            bench.client.abort()
    runs = [(run["operation"], run["state"]) for run in bench.client._call(list, "list_runs")]
    assert runs == [("sweep" if is_waiting else "track", "aborted")]
    expect(page.locator("#problem")).not_to_contain_text("tracking has ended")  # The user has ended it, and knows.


def test_making_safe_gets_through_while_waiting_commands_hold_all_the_browsers_connections(ui, visit):
    bench = ui(*TRANSMITTER, "sounding.settle_s=60")
    page = visit(bench.url)
    press(page, "Sweep")
    page.evaluate(FILL_CONNECTIONS)
    until(lambda: bench.client.status().waiting == 5)
    press(page, "Make safe")
    expect(page.locator("#transmitter")).to_contain_text("Transmitter off")
    assert [run["state"] for run in bench.client._call(list, "list_runs")] == ["aborted"]
    press(page, "Steer")
    expect(page.locator("#transmitter")).to_contain_text("Transmitter on")


def test_a_board_whose_call_has_hung_is_not_shown_as_off_until_that_ends(ui, visit):
    Path("lab.py").write_text(HANGING_BOARD)
    page = visit(ui("array.rf_chains=1", Whole("board={type: python, file: lab.py, class: Board, timeout_s: 0.2}")).url)
    press(page, "Steer")
    expect(page.get_by_role("status")).to_contain_text("may yet act")
    expect(page.locator("#transmitter")).to_have_text("Transmitter may be on")
    Path("go").touch()
    expect(page.locator("#transmitter")).to_have_text("Transmitter off")


def test_a_board_with_no_safe_state_is_never_shown_as_off(ui, visit):
    page = visit(ui(Whole("codebook={method: stored, beams: 8}")).url)
    expect(page.get_by_role("status")).to_contain_text("No beam")
    page.locator("#map").click(position={"x": 20, "y": 250})
    expect(page.get_by_role("status")).to_have_text("Latched beam 4")
    press(page, "Make safe")
    expect(page.get_by_role("alert")).to_contain_text("cannot switch it off")
    expect(page.locator("#transmitter")).to_contain_text("Transmitter on")
    expect(page.locator("#pattern-panel")).to_be_hidden()


def test_a_daemon_that_hangs_or_dies_is_never_shown_as_live(ui, visit):
    bench = ui(AT_BEAM_13)
    page = visit(bench.url)
    status = page.get_by_role("status")
    bench.client.sweep()
    expect(status).to_contain_text("beam 13")
    for stop, resume in ((signal.SIGSTOP, signal.SIGCONT), (signal.SIGKILL, None)):
        bench.process.send_signal(stop)
        expect(status).to_contain_text("Lost the connection")
        expect(page.locator("#transmitter")).to_have_text("Transmitter state unknown")
        expect(page.get_by_role("button", name="Sweep")).to_be_disabled()
        expect(page.locator("#live")).to_have_css("opacity", "0.35")
        if resume:
            bench.process.send_signal(resume)
            expect(status).to_contain_text("beam 13")
    bench.process.wait()
    ui(f"daemon.web={bench.url.split('/')[2]}")
    expect(status).to_contain_text("No beam")
    expect(page.locator("#map-note")).to_contain_text("not been swept yet")


def test_leases_hold_both_ways_and_peoples_text_stays_text(ui, visit):
    bench = ui(AT_BEAM_13)
    page = visit(bench.url)
    bench.client.hold(600, MARKUP)
    bench.client.sweep(label=MARKUP)
    press(page, "Sweep")
    expect(page.get_by_role("alert")).to_contain_text(f"held by {MARKUP}")
    expect(page.locator("#holder")).to_have_text(f"Held by {MARKUP}")
    expect(page.locator("#runs .label")).to_have_text([MARKUP])
    press(page, "Open run 1")
    expect(page.locator("#run-facts")).to_contain_text(f"{MARKUP} · beam 13")
    assert page.locator("img").count() == 0

    bench.client.release()
    press(page, "Hold the bench")
    expect(page.locator("#hold")).to_have_attribute("aria-pressed", "true")
    with pytest.raises(Exception, match="held by a browser page"):
        bench.client.sweep()
    press(page, "Steer")
    expect(page.get_by_role("status")).to_contain_text("az 0.0°")


def test_runs_are_paged_and_downloaded(ui, visit):
    bench = ui(AT_BEAM_13)
    page = visit(bench.url)
    for number in range(1, 13):
        bench.client.sweep(label=f"={number}")
    expect(page.locator("#runs button")).to_have_text(list(map(str, range(12, 2, -1))))
    press(page, "Older")
    expect(page.locator("#runs button")).to_have_text(["2", "1"])
    files = {}
    for ending in ("csv", "json"):
        with page.expect_download() as download:
            page.get_by_role("link", name=f"Download run 2 as {ending}").click()
        files[download.value.suggested_filename] = download.value.path().read_text()
    rows = list(csv.DictReader(files["run-2.csv"].splitlines()))
    assert (len(rows), rows[0]["beam"], rows[0]["label"]) == (json.loads(files["run-2.json"])[0]["probes"], "13", "'=2")
    assert [run["run"] for run in json.loads(files["run-2.json"])] == [2]


def test_check_and_calibrate_mark_a_dead_element_and_a_scan_grows(ui, visit):
    line = "array.columns=8 array.rows=1 array.rf_chains=1 simulation.snr_db=30 simulation.impairments.dead=[5]"
    bench = ui(line)
    page = visit(bench.url)
    page.get_by_label("Azimuth").fill("20")
    press(page, "Check")
    expect(page.locator("#findings tr", has_text="elements")).to_contain_text("failed")
    expect(page.locator("#elements-note")).to_contain_text("dead shifter: element 5.")
    press(page, "Calibrate")
    expect(page.locator("#pattern-note")).to_contain_text("and the calibration")
    expect(page.get_by_role("listitem")).to_contain_text(["element 5"])
    expect(page.locator("#elements-note")).to_contain_text("dead shifter: element 5.")

    def watch(done, total):
        expect(page.locator("#scan-note")).to_contain_text(f"{done} angles at elevation 0°" if done else "")

    bench.client.pattern([-20, 0, 20], beams=[1, 2], progress=watch)
    expect(page.locator("#scan-note")).to_have_text("3 angles at elevation 0°, from beam 1 to beam 2.")


def test_two_ends_have_a_map_of_pairs_and_either_is_steered(ui, visit):
    bench = ui("-c", ROOT / "configs/two-ends.yaml", "runs.file=runs.sqlite")
    page = visit(bench.url)
    press(page, "Sweep")
    expect(page.locator("#pairs-note")).to_contain_text("pairs were measured")
    page.get_by_label("Strategy").select_option("exhaustive")
    press(page, "Sweep")
    expect(page.locator("#pairs-note")).to_contain_text("512 pairs")
    expect(page.locator("#sweep")).to_have_attribute("aria-disabled", "false")
    tx_beam = bench.client.status().beam
    page.locator("#end").select_option("rx")
    page.get_by_label("Azimuth").fill("12")
    press(page, "Steer")
    expect(page.get_by_role("status")).to_have_text(re.compile(rf"tx: latched beam {tx_beam} .*; rx: .* az \+12\.0°"))


def test_with_a_token_the_page_asks_for_it_first(ui, visit, access):
    page = visit(ui(AT_BEAM_13, *access).url, ignore_https_errors=True)
    page.get_by_label("Token").fill("0123456789abcdef-token")
    press(page, "Log in")
    press(page, "Sweep")
    expect(page.get_by_role("status")).to_contain_text("beam 13")


def test_another_sites_page_can_neither_command_nor_listen(ui, chromium, cleanup):
    bench, page = ui(), cleanup(chromium.new_context()).new_page()
    elsewhere = ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler)
    with elsewhere, ThreadPoolExecutor() as pool:
        pool.submit(elsewhere.serve_forever, 0.01)
        try:
            page.goto(f"http://127.0.0.1:{elsewhere.server_port}/")
            outcomes = page.evaluate(TRY_FROM_ELSEWHERE, bench.url)
        finally:
            page.close()
            elsewhere.shutdown()
    assert outcomes == ["refused", "refused"]
    assert bench.client._call(list, "list_runs") == []
