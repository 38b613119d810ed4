"""Calling a running gateway over HTTP, for the commands that need one."""

import json
import os
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from decimal import Decimal
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import urlencode, urlsplit

import click
import orjson

from margingate.gateway.cli.options import parsed_by

TOKEN_VARIABLE = "MARGINGATE_TOKEN"
TIMEOUT_S = 120


class Remote:
    """One gateway. It follows no redirect and uses no proxy, so the token goes nowhere else."""

    def __init__(self, address: str) -> None:
        """Raises ValueError unless `address` is HOST:PORT or an http or https URL."""
        url = urlsplit(address if "://" in address else f"http://{address}")
        if url.scheme not in ("http", "https") or not url.hostname or "@" in url.netloc:
            raise ValueError("give HOST:PORT, or a URL such as https://HOST:PORT")
        self._secure = url.scheme == "https"
        self._host = url.hostname
        self._port = url.port or (443 if self._secure else 80)
        self._prefix = url.path.rstrip("/")
        self.url = f"{url.scheme}://{url.netloc}{self._prefix}"

    def get(self, path: str, query: Mapping[str, str] | None = None) -> bytes:
        """`path` is already quoted. Any failure is a ClickException that names the cause."""
        with self._call("GET", f"{path}?{urlencode(query)}" if query else path, None) as response:
            return response.read()

    def post(self, path: str, body: bytes) -> bytes:
        with self._call("POST", path, body) as response:
            return response.read()

    def send_events(self, events: Sequence[Mapping[str, object]]) -> list[dict[str, Any]]:
        """Their outputs, each with a `type` and with its money exact."""
        answer = self.post("/v1/events", b"\n".join(map(orjson.dumps, events)))
        with suppress(ValueError):
            outputs = [json.loads(line, parse_float=Decimal) for line in answer.splitlines()]
            if all(isinstance(output, dict) and "type" in output for output in outputs):
                return outputs
        raise click.ClickException(f"{self.url} is not a gateway")

    def post_for_lines(self, path: str, body: bytes) -> Iterator[bytes]:
        """Each line of the answer as it comes."""
        with self._call("POST", path, body) as response:
            yield from response

    @contextmanager
    def _call(self, method: str, path: str, body: bytes | None) -> Iterator[HTTPResponse]:
        kind = HTTPSConnection if self._secure else HTTPConnection
        headers = credentials()
        try:
            with closing(kind(self._host, self._port, timeout=TIMEOUT_S)) as connection:
                connection.request(method, self._prefix + path, body, headers)
                response = connection.getresponse()
                if response.status != 200:
                    raise click.ClickException(self._refusal(response.status, response.read()))
                yield response
        except ssl.SSLCertVerificationError as error:
            raise click.ClickException(
                f"the certificate of {self.url} is not trusted ({error.verify_message}); "
                "name your authority's file in SSL_CERT_FILE"
            ) from None
        except (OSError, HTTPException, UnicodeError) as error:
            raise click.ClickException(
                f"no gateway answers at {self.url} ({error}); start `margingate serve`, "
                "or name it with --http (as https://HOST:PORT if it uses TLS)"
            ) from None

    def _refusal(self, status: int, answer: bytes) -> str:
        try:
            text = orjson.loads(answer)["text"]
        except (ValueError, KeyError, TypeError):
            text = "that is not a gateway's answer"
        hint = f" Put a token in {TOKEN_VARIABLE}." if status == 401 else ""
        return f"{self.url} answered {status}: {text}{hint}"


def credentials() -> dict[str, str]:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise click.ClickException(f"{TOKEN_VARIABLE} holds characters that no token has")
    return {"Authorization": f"Bearer {token}"} if token else {}


to_remote = parsed_by(Remote)
remote_option = click.option(
    "--http",
    "remote",
    default="127.0.0.1:8400",
    show_default=True,
    metavar="HOST:PORT|URL",
    callback=to_remote,
    help=f"The running gateway. Its token, if it needs one, comes from {TOKEN_VARIABLE}.",
)
