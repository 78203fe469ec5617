"""Print how much open pages slow the daemon's sweeps. The browser shares the machine, as it does on a lab PC."""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from phasectl import Client

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from browser import launch

ROUNDS, SPAN_S = 9, 3.0


def mean_sweep_s(client, **sounding):
    started_s, count = time.perf_counter(), 0
    while time.perf_counter() < started_s + SPAN_S:
        client.sweep(resound_ratio=1, **sounding)
        count += 1
    return (time.perf_counter() - started_s) / count


def with_pages(playwright, url, count, is_stalled, measure):
    """A stalled page is one whose whole browser has been stopped, so it reads nothing from its socket."""
    with launch(playwright) as browser:
        context = browser.new_context()
        for _ in range(count):
            page = context.new_page()
            page.goto(url)
            expect(page.get_by_role("status")).to_contain_text("beam")
        listed = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
        stopped = [process["id"] for process in listed if is_stalled]
        time.sleep(1)
        for process in stopped:
            os.kill(process, signal.SIGSTOP)
        try:
            return measure()
        finally:
            for process in stopped:
                os.kill(process, signal.SIGCONT)


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    keys = ("daemon.bind=tcp://127.0.0.1:*", "daemon.web=127.0.0.1:0", "simulation.snr_db=10")
    command = [sys.executable, "-m", "phasectl", "daemon", "--json", *(f"--set={key}" for key in keys)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as daemon:
        addresses = json.loads(daemon.stdout.readline())
        with Client(addresses["daemon"]) as client:
            client.sweep()

            def measure():
                return mean_sweep_s(client), mean_sweep_s(client, settle_s=0.002)

            cases = {"no page": (0, False), "ten pages": (10, False), "one stalled page": (1, True)}
            rounds = [
                [with_pages(playwright, addresses["web"], *case, measure) for case in cases.values()]
                for _ in range(ROUNDS)
            ]
        daemon.terminate()
for place, name in enumerate(cases):
    ratios = [statistics.median(each[place][kind] / each[0][kind] for each in rounds) for kind in (0, 1)]
    times_ms = [1e3 * statistics.median(each[place][kind] for each in rounds) for kind in (0, 1)]
    print(
        f"{name}: {ratios[0]:.2f} times ({times_ms[0]:.1f} ms) flat out, "
        f"and {ratios[1]:.2f} times ({times_ms[1]:.1f} ms) with settle_s of 2 ms"
    )
