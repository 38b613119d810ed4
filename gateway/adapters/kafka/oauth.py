"""Tokens for SASL/OAUTHBEARER (RFC 7628). `RiskClient` uses it too, so it imports no engine."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from urllib.parse import quote_plus, urlsplit

import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import AuthenticationFailedError

from margingate.gateway.base.hosts import is_loopback

FETCH_S = 5.0
FETCH_GAP_S = 2.0  # clients retry many times a second, which a token endpoint would throttle
RENEW_AT = 0.8  # of a token's life


class OAuth(AbstractTokenProvider):  # type: ignore[misc]
    """`token` is awaited for each new connection, and returns a token that has not expired.

    `extensions` go to the broker with it, such as Confluent Cloud's `logicalCluster`.
    """

    def __init__(
        self, token: Callable[[], Awaitable[str]], extensions: Mapping[str, str] | None = None
    ) -> None:
        self._token = token
        self._extensions = dict(extensions or {})

    async def token(self) -> str:
        try:
            return await self._token()
        except Exception as error:
            # Any other error would end the client's background tasks, and it would never retry.
            raise AuthenticationFailedError(f"no token: {str(error) or repr(error)}") from error

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def refused(self) -> None:
        if isinstance(self._token, ClientCredentials):
            self._token.renew_soon()


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60.0


class ClientCredentials:
    """Gets a token from an OAuth 2 endpoint (RFC 6749, section 4.4), and keeps it for reuse."""

    def __init__(self, url: str, client_id: str, client_secret: str, scope: str = "") -> None:
        check_token_url(url)
        self._url = url
        self._login = quote_plus(client_id), quote_plus(client_secret)  # section 2.3.1
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token = self._failure = ""
        self._renew_at = self._expires_at = self._tried_at = -math.inf
        self._fetching: asyncio.Task[None] | None = None

    async def __call__(self) -> str:
        now = time.monotonic()
        idle = self._fetching is None or self._fetching.done()
        if idle and now >= max(self._renew_at, self._tried_at + FETCH_GAP_S):
            self._fetching = asyncio.create_task(self._renew())
        # While the old token lasts, a slow or failing endpoint holds up no connection.
        if self._fetching is not None and now >= self._expires_at:
            await asyncio.shield(self._fetching)
        if time.monotonic() >= self._expires_at:
            raise ConnectionError(f"{self._url}: {self._failure or 'its token has expired'}")
        return self._token

    def renew_soon(self) -> None:
        self._renew_at = -math.inf

    async def _renew(self) -> None:
        import aiohttp  # slow to import, and most routers have no use for it

        self._tried_at = asked_at = time.monotonic()
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(FETCH_S)) as session,
                session.post(
                    self._url,
                    data=self._form,
                    headers={"Authorization": aiohttp.encode_basic_auth(*self._login)},
                    allow_redirects=False,
                ) as response,
            ):
                if response.status != 200:
                    raise ConnectionError(f"it answered {response.status} {response.reason}")
                grant = msgspec.json.decode(await response.read(), type=_Grant, strict=False)
        except (aiohttp.ClientError, OSError, msgspec.DecodeError) as error:
            self._failure = str(error) or "no answer"
        else:
            self._token, self._failure = grant.access_token, ""
            self._renew_at = asked_at + grant.expires_in * RENEW_AT
            self._expires_at = asked_at + grant.expires_in


def check_token_url(url: str) -> None:
    parts = urlsplit(url)
    host = parts.hostname or ""
    is_private = parts.scheme == "https" or (parts.scheme == "http" and is_loopback(host))
    if not host or parts.username or not is_private:
        raise ValueError("token_url must begin with https://, and hold no user or password")
