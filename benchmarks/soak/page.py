"""Latch beams in the daemon while Chromium shows its page, and watch the memory of both."""

import json
import random
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from playwright.sync_api import sync_playwright

from browser import launch
from phasectl import Client

_SECOND_PAGE_S = 10.0
_MOST_GROWTH = {"daemon": 1.1, "page": 1.5}  # The page's heap is small, so its compiled code counts for more.


def _resident_mib(pid):
    line = next(line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmRSS"))
    return int(line.split()[1]) / 1024


def _heap_mib(tools):
    tools.send("HeapProfiler.collectGarbage")
    return tools.send("Runtime.getHeapUsage")["usedSize"] / 2**20


def _open_page(browser, url, problems):
    page = browser.new_page()
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.goto(url)
    _await_live(page)
    return page


def _await_live(page):
    """The controls are enabled only while updates arrive, and a page that had stopped would have flat memory too."""
    page.wait_for_selector("#controls:not([disabled])", state="attached")


def _operate(client, rng, counts):
    """Return how many beams were latched: one for each probe, and the one that stays."""
    operation = rng.choices(("sweep", "track", "steer"), (90, 2, 8))[0]
    if operation == "steer":
        results = [client.steer(rng.uniform(-60, 60), rng.uniform(-30, 30))]
    else:
        results = [getattr(client, operation)() for _ in range(5 if operation == "track" else 1)]
    counts[operation] += len(results)
    return sum(result.probes + 1 for result in results)


def _watch(client, browser, url, pid, beams, rng):
    problems, counts, memory_mib = [], Counter(), []
    page, second = _open_page(browser, url, problems), None
    tools = page.context.new_cdp_session(page)
    latched, started_s = 0, time.monotonic()
    toggled_s = started_s
    for tenth in range(1, 11):
        while latched < beams * tenth / 10:
            latched += _operate(client, rng, counts)
            if time.monotonic() > toggled_s + _SECOND_PAGE_S:
                counts["second page"] += second is None
                second = second.close() if second else _open_page(browser, url, problems)
                toggled_s = time.monotonic()
        _await_live(page)
        memory_mib.append({"daemon": _resident_mib(pid), "page": _heap_mib(tools)})
        print(
            f"{10 * tenth:3}%: {latched:,} beams in {time.monotonic() - started_s:.0f} s; daemon "
            f"{memory_mib[-1]['daemon']:.1f} MiB resident; page {memory_mib[-1]['page']:.2f} MiB of JS heap, "
            f"{tools.send('Memory.getDOMCounters')['nodes']} nodes",
            flush=True,
        )
    growth = {name: memory_mib[-1][name] / memory_mib[0][name] for name in _MOST_GROWTH}
    print(", ".join(f"{name} {count:,}" for name, count in sorted(counts.items())))
    print(f"At the end, against 10%: daemon {growth['daemon']:.3f} times, page {growth['page']:.3f} times")
    print(f"Errors in the page: {len(problems)}", *problems[:3], sep="\n")
    return not problems and all(growth[name] <= most for name, most in _MOST_GROWTH.items())


def soak(beams, seed, folder):
    command = [sys.executable, "-m", "phasectl", "ui", "--no-open", "--json"]
    command += ["--set", "daemon.web=127.0.0.1:0", "--set", "daemon.bind=tcp://127.0.0.1:*"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as daemon:
        try:
            addresses = json.loads(daemon.stdout.readline())
            with sync_playwright() as playwright, launch(playwright) as browser, Client(addresses["daemon"]) as client:
                return _watch(client, browser, addresses["web"], daemon.pid, beams, random.Random(seed))
        finally:
            daemon.terminate()
            daemon.communicate()
