"""Who may use the page. It can key a transmitter, so any web site that the user visits must not be able to."""

import asyncio
import hmac
import re
import secrets
import ssl
import time
from collections.abc import Callable

from aiohttp import web

from phasectl.bench.config import WebAccess
from phasectl.errors import InputError
from phasectl.files.text import MIB, read_text

LEAST_TOKEN_LENGTH = 16

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

_HOST = re.compile(r"(?P<name>[\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?")
_MOST_ADDRESSES = 1024
_BODY_WAIT_S = 10.0


class RateLimit:
    """Lets each address make `burst` requests at once, and `per_s` a second after that."""

    def __init__(self, per_s: float, burst: int, clock_s: Callable[[], float] = time.monotonic) -> None:
        self._per_s, self._burst, self._clock_s = per_s, burst, clock_s
        self._allowances: dict[str | None, tuple[float, float]] = {}

    def charge(self, request: web.Request) -> None:
        now_s = self._clock_s()
        left, then_s = self._allowances.pop(request.remote, (self._burst, now_s))
        left = min(left + (now_s - then_s) * self._per_s, self._burst)
        self._allowances[request.remote] = (left - 1 if left >= 1 else left, now_s)
        if len(self._allowances) > _MOST_ADDRESSES:
            del self._allowances[next(iter(self._allowances))]
        if left < 1:
            raise web.HTTPTooManyRequests(text="too many requests; try again in a moment", headers={"Retry-After": "1"})

    def refund(self, request: web.Request) -> None:
        left, then_s = self._allowances[request.remote]
        self._allowances[request.remote] = (left + 1, then_s)


class Guard:
    """Without `access`, it admits only requests that name this machine's loopback. With it, they need the token."""

    def __init__(self, listening_name: str, access: WebAccess | None) -> None:
        self._loopback_names = {"localhost", "127.0.0.1", "[::1]", listening_name}
        self._token = _read_token(access.token_file) if access else None
        self.tls = _tls_context(access) if access else None
        self._session = secrets.token_urlsafe(32)
        self._logins = RateLimit(per_s=0.2, burst=10)

    def check_source(self, request: web.Request) -> None:
        """Refuse a request under another name, which DNS rebinding sends, and one that another site's page makes."""
        host = request.headers.get("Host", "")
        named = _HOST.fullmatch(host)
        if not named or (self._token is None and named["name"].lower() not in self._loopback_names):
            raise web.HTTPForbidden(text="this page answers only under the name localhost, or its loopback address")
        is_own_origin = request.headers.get("Origin") in (None, f"{request.scheme}://{host}")
        # A link from elsewhere may open the page, since that does nothing by itself.
        is_opening = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
        is_own_site = request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        if not is_own_origin or not (is_own_site or is_opening):
            raise web.HTTPForbidden(text="requests from another site's page are refused")

    def is_logged_in(self, request: web.Request) -> bool:
        if self._token is None or _is_same(request.cookies.get(_cookie_name(request), ""), self._session):
            return True
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return scheme == "Bearer" and self._is_token(request, token)

    def log_in(self, request: web.Request, token: str, response: web.StreamResponse) -> bool:
        """If the token is right, give the browser a cookie that holds until the daemon stops."""
        if not self._is_token(request, token.strip()):
            return False
        response.set_cookie(_cookie_name(request), self._session, secure=True, httponly=True, samesite="Strict")
        return True

    def _is_token(self, request: web.Request, given: str) -> bool:
        """Only wrong guesses count against an address, but one that has used them up learns nothing from any more."""
        self._logins.charge(request)
        is_right = self._token is not None and _is_same(given, self._token)
        if is_right:
            self._logins.refund(request)
        return is_right


async def body_of(request: web.Request) -> bytes:
    try:
        return await asyncio.wait_for(request.read(), _BODY_WAIT_S)
    except TimeoutError:
        raise web.HTTPRequestTimeout from None


def _cookie_name(request: web.Request) -> str:
    return f"__Host-phasectl-{request.url.port}"  # Browsers share cookies between the ports of one machine.


def _is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def _read_token(path: str) -> str:
    token = read_text(path, MIB).strip()
    if not re.fullmatch(rf"[!-~]{{{LEAST_TOKEN_LENGTH},1000}}", token):
        raise InputError(
            f"{path}: a token is one word of at least {LEAST_TOKEN_LENGTH} ASCII characters; make one with "
            "`openssl rand -hex 16`"
        )
    return token


def _tls_context(access: WebAccess) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(access.certificate, access.private_key, password="")  # It must never prompt.
    except OSError as error:
        raise InputError(
            f"daemon.web_access: cannot use {access.certificate} with {access.private_key} ({error.strerror}); they "
            "must be a PEM certificate and its key, with no passphrase"
        ) from None
    return context
