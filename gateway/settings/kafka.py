"""The `[service.kafka]` table."""

import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

from margingate.gateway.settings.secrets import Secret
from margingate.gateway.settings.tls import ClientTls


class SaslSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """OAUTHBEARER takes a `token`, or a `token_url` and its client. The others take a password."""

    username: str = ""
    password: Secret | None = None
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "SCRAM-SHA-512"
    token: Secret | None = None
    token_url: str = ""
    client_id: str = ""
    client_secret: Secret | None = None
    scope: str = ""
    extensions: dict[str, str] = {}

    def __post_init__(self) -> None:
        if self.mechanism != "OAUTHBEARER":
            way, needed, optional = str(self.mechanism), ["username", "password"], []
        elif self.token is not None:
            way, needed, optional = "OAUTHBEARER with a token", ["token"], ["extensions"]
        else:
            way = "OAUTHBEARER without a token"
            needed, optional = ["token_url", "client_id", "client_secret"], ["scope", "extensions"]
        given = [name for name in self.__struct_fields__ if getattr(self, name)]
        if missing := [name for name in needed if name not in given]:
            raise ValueError(f"{way} needs {', '.join(missing)}")
        if unused := [name for name in given if name not in ("mechanism", *needed, *optional)]:
            raise ValueError(f"{way} takes no {', '.join(unused)}")


class KafkaSettings(Struct, frozen=True, forbid_unknown_fields=True):
    prefix: str = "risk."
    partitions: Annotated[int, Meta(ge=1, le=1024)] = 4
    replication: Annotated[int, Meta(ge=1, le=32)] | None = None  # None: up to three
    decision_partitions: Annotated[int, Meta(ge=1)] | None = None  # None: as many as at first
    session_timeout_s: Annotated[float, Meta(ge=1, le=300)] = 10.0
    accept_gaps: bool = False
    accept_lost_journal: bool = False
    tls: ClientTls | None = None
    sasl: SaslSettings | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{0,200}", self.prefix):
            raise ValueError("prefix may hold only letters, digits, '.', '_' and '-'")
