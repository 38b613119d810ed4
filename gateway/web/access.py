"""Who is calling, and what they may do."""

import hashlib
import hmac
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from aiohttp import web

from margingate.gateway.base.errors import Refused
from margingate.gateway.base.hosts import is_loopback
from margingate.gateway.settings.access import Role, TlsSettings, TokenSettings
from margingate.gateway.settings.secrets import read_secret, read_token
from margingate.gateway.web.replies import HttpRefusal

MIN_TOKEN_LENGTH = 16


@dataclass(frozen=True)
class Caller:
    name: str
    roles: frozenset[Role]
    verified: bool = True

    def require(self, role: Role, action: str) -> None:
        if role not in self.roles:
            text = f"{action} needs the role {role}, which the token {self.name!r} lacks."
            raise HttpRefusal(403, "forbidden", text)


LOCAL_USER = Caller("local", frozenset({"read", "route", "admin"}), verified=False)
CALLER = web.RequestKey("caller", Caller)


def _digest(token: str) -> bytes:
    # Digests are all one length, so comparing them does not tell a token's length either.
    return hashlib.sha256(token.encode(errors="replace")).digest()


class Gate:
    """With tokens, a caller shows one. Without, only this machine's own programs get in."""

    def __init__(self, tokens: Sequence[TokenSettings], host: str) -> None:
        if not tokens and not is_loopback(host):
            raise Refused(
                f"refusing to listen on {host or 'every address'} without tokens: anyone who "
                "reaches it could book cash. Add [[desk.tokens]] to the settings "
                "(docs/http.md), or listen on 127.0.0.1"
            )
        self._callers: dict[bytes, Caller] = {}
        for token in tokens:
            self._add(token)

    def _add(self, token: TokenSettings) -> None:
        setting = f"desk.tokens {token.name!r}"
        secret = read_token(token.secret, setting)
        if len(secret) < MIN_TOKEN_LENGTH:
            raise Refused(f"{setting}: a token needs {MIN_TOKEN_LENGTH} characters or more")
        if other := self._callers.get(_digest(secret)):
            raise Refused(f"{setting} has the same secret as {other.name!r}")
        self._callers[_digest(secret)] = Caller(token.name, frozenset({"read", *token.roles}))

    def admit(self, request: web.Request) -> Caller:
        if request.method not in ("GET", "HEAD"):
            self._check_origin(request)
        if self._callers:
            return self._authenticate(request.headers.get("Authorization", ""))
        _check_host(request.headers.get("Host", "localhost"))
        return LOCAL_USER

    def _authenticate(self, header: str) -> Caller:
        scheme, _, token = header.partition(" ")
        shown = _digest(token.strip())
        matches = [who for key, who in self._callers.items() if hmac.compare_digest(key, shown)]
        if matches and scheme.lower() == "bearer":
            return matches[0]
        text = (
            "The token is not known here."
            if scheme.lower() == "bearer"
            else "This gateway needs a token, sent as `Authorization: Bearer TOKEN`."
        )
        raise HttpRefusal(401, "unauthorized", text, {"WWW-Authenticate": "Bearer"})

    def _check_origin(self, request: web.Request) -> None:
        """A browser lets any page post to any address, but says which page it was."""
        site = request.headers.get("Sec-Fetch-Site")
        origin = request.headers.get("Origin")
        # A proxy in front of a gateway with tokens may rewrite Host, so trust the browser's header.
        if site == "same-origin" and self._callers:
            return
        host = request.headers.get("Host", "")
        own_origin = origin is None or origin.partition("://")[2].lower() == host.lower()
        if site not in (None, "same-origin", "none") or not own_origin:
            raise HttpRefusal(403, "cross_origin", "A page of another origin may not write here.")


def _check_host(header: str) -> None:
    """Stops DNS rebinding: a site whose name resolves to 127.0.0.1 still sends that name."""
    try:
        host = urlsplit(f"//{header}").hostname or ""
    except ValueError:
        host = ""
    if not is_loopback(host):
        text = "Without tokens the gateway answers only as localhost or a loopback address."
        raise HttpRefusal(403, "bad_host", text)


def tls_context(tls: TlsSettings) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    # An empty password keeps OpenSSL from prompting on the terminal for an encrypted key.
    password = read_secret(tls.key_password, "desk.tls.key_password") if tls.key_password else ""
    files = f"{tls.certificate} and {tls.key}"
    try:
        context.load_cert_chain(tls.certificate, tls.key, password)
    except ssl.SSLError:
        raise Refused(
            f"desk.tls: {files} are not a PEM certificate and its key, or key_password is wrong"
        ) from None
    except OSError as error:
        raise Refused(f"desk.tls: can't read {files}: {error.strerror}") from None
    return context
