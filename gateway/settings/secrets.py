"""Secrets. The settings only say where one is kept, so printing them gives nothing away."""

import os
from pathlib import Path

from msgspec import Struct

from margingate.gateway.base.errors import Refused


class SecretError(Refused):
    """Names where the secret was looked for, never what was found."""


class Secret(Struct, frozen=True, forbid_unknown_fields=True):
    """`{ env = "NAME" }` or `{ file = "path" }`."""

    env: str = ""
    file: str = ""

    def __post_init__(self) -> None:
        if bool(self.env) == bool(self.file):
            raise ValueError("a secret needs either `env` or `file`")

    def __str__(self) -> str:
        return f"the environment variable {self.env}" if self.env else f"the file {self.file}"

    def read(self) -> str:
        try:
            text = Path(self.file).read_text("utf-8-sig") if self.file else os.getenv(self.env, "")
        except OSError as error:
            raise SecretError(f"{self} can't be read: {error.strerror}") from None
        except UnicodeError:
            raise SecretError(f"{self} is not UTF-8 text") from None
        if not text.strip():
            raise SecretError(f"{self} holds no secret")
        return text.strip()


def read_secret(secret: Secret, setting: str) -> str:
    """Raises Refused, which names the setting that points to the secret."""
    try:
        return secret.read()
    except SecretError as error:
        raise Refused(f"{setting}: {error}") from None


def read_token(secret: Secret, setting: str) -> str:
    """A secret that can go in an HTTP header."""
    token = read_secret(secret, setting)
    if not (token.isascii() and token.isprintable()):
        raise Refused(f"{setting}: {secret} must hold one line of printable ASCII")
    return token
