"""Start the system's Chromium for the tests, the benchmark and the README's picture."""

import shutil

from support import need

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def launch(playwright):
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    need(path, "Chromium")
    return playwright.chromium.launch(executable_path=path, args=_QUIET)
