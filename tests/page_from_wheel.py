"""Sweep through the page of an installed phasectl: `page_from_wheel.py PROGRAM`. CI runs it on the built wheel."""

import json
import re
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

from browser import launch

ANY_PORTS = ["--set=daemon.web=127.0.0.1:0", "--set=daemon.bind=tcp://127.0.0.1:*"]

with subprocess.Popen([sys.argv[1], "ui", "--no-open", "--json", *ANY_PORTS], stdout=subprocess.PIPE) as daemon:
    try:
        with sync_playwright() as playwright, launch(playwright) as browser:
            page = browser.new_page()
            page.goto(json.loads(daemon.stdout.readline())["web"])
            page.get_by_role("button", name="Sweep").click()
            expect(page.get_by_role("status")).to_contain_text(re.compile(r"beam \d"), timeout=60_000)
            print(page.get_by_role("status").inner_text())
    finally:
        daemon.terminate()
