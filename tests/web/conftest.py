import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from phasectl import Client, load_config
from support import ANY_PORT, need


@pytest.fixture
def ui(service, cleanup):
    """Start `phasectl ui` as a process, and return it with its page's address and a client."""

    def start(*arguments):
        process, addresses = service("ui --no-open daemon.web=127.0.0.1:0", f"daemon.bind={ANY_PORT}", *arguments)
        client = cleanup(Client(addresses["daemon"], load_config(None, {"daemon.timeout_s": 60})))
        return SimpleNamespace(process=process, url=addresses["web"], endpoint=addresses["daemon"], client=client)

    return start


@pytest.fixture
def access():
    """The overrides for a page with a token and TLS."""
    need(shutil.which("openssl"), "openssl")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=bench"
    names = "-addext subjectAltName=IP:127.0.0.1 -keyout bench.pem -out bench.crt"
    subprocess.run(["openssl", *request.split(), *names.split()], check=True, capture_output=True)
    Path("token.txt").write_text("0123456789abcdef-token\n")
    files = {"token_file": "token.txt", "certificate": "bench.crt", "private_key": "bench.pem"}
    return [f"daemon.web_access.{key}={name}" for key, name in files.items()]
