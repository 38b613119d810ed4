"""The firm's rejected orders, to be found by their id or their account."""

from typing import Any

import orjson

from margingate.gateway.desk.index import DeskIndex
from margingate.gateway.partition.rejections import FORMAT

PAGE_ROWS = 100
KEPT = 250_000

_SCHEMA = """
CREATE TABLE rejections (
    seq INTEGER PRIMARY KEY, output TEXT UNIQUE, at REAL, id TEXT COLLATE NOCASE,
    account TEXT COLLATE NOCASE, sent TEXT, decision TEXT);
CREATE INDEX rejections_by_time ON rejections (at);
CREATE INDEX rejections_by_id ON rejections (id);
CREATE INDEX rejections_by_account ON rejections (account, at);
"""
_FILE = f"""
INSERT INTO rejections (output, at, id, account, sent, decision)
SELECT json_extract(value, '$[1].output_id'), julianday(json_extract(value, '$[1].ts')),
       json_extract(value, '$[1].id'), json_extract(value, '$[1].account'),
       json_extract(value, '$[0]'), json_remove(json_extract(value, '$[1]'), '$.meta')
FROM json_each(:record, '$.rejections')
WHERE json_extract(value, '$[1].verdict') = 'reject'
  AND (SELECT json_extract(:record, '$.format')) = {FORMAT}
ON CONFLICT DO NOTHING
"""
_LIST = """
SELECT json_object(
    'matching', (SELECT count(*) FROM rejections WHERE {wanted}),
    'since', (SELECT json_extract(decision, '$.ts') FROM rejections ORDER BY at LIMIT 1),
    'rows', json((SELECT json_group_array(json_array(at, seq, sent, json(decision))) FROM (
        SELECT * FROM rejections WHERE {wanted}
        ORDER BY at DESC, seq DESC LIMIT :rows OFFSET :start))))
"""


class Rejections:
    def __init__(self, index: DeskIndex) -> None:
        index.define(_SCHEMA)
        self._index = index

    async def file(self, record: bytes) -> None:
        """Raises ValueError if the record is damaged. One that is filed twice counts once."""
        text = record.decode()
        if not await self._index.run("SELECT json_valid(:record)", {"record": text}):
            raise ValueError("a stored record of rejected orders is damaged")
        await self._index.run(_FILE, {"record": text})
        await self._index.run(
            f"DELETE FROM rejections WHERE seq <= (SELECT max(seq) FROM rejections) - {KEPT}"
        )

    async def find(self, search: str, start: int = 0) -> dict[str, Any]:
        """Those with that id or account, in any letter case, or else all. The newest come first."""
        wanted = "(id = :search OR account = :search)" if search else "true"
        return await self._listing(wanted, search, start, PAGE_ROWS)

    async def of_account(self, account: str, rows: int) -> dict[str, Any]:
        wanted = "account = :search AND account = :search COLLATE BINARY"
        return await self._listing(wanted, account, 0, rows)

    async def _listing(self, wanted: str, search: str, start: int, rows: int) -> dict[str, Any]:
        """Each of its `rows` is the order's text and its decision."""
        values = {"search": search, "start": start, "rows": rows}
        listing: dict[str, Any] = orjson.loads(
            await self._index.run(_LIST.format(wanted=wanted), values)
        )
        listing["rows"] = [row[2:] for row in sorted(listing["rows"], reverse=True)]
        return listing
