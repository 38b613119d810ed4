"""The journal's records, and the frame that each is stored in.

A frame is `MGJ`, the format, a compression flag, a CRC-32 of the body, and the body:
MessagePack with named fields. To rename a field, give its stored name as `Step.messages` does.
"""

import asyncio
import struct
import zlib
from collections.abc import Sequence

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from margingate.gateway.base.errors import Refused

FORMAT = 1
MAGIC = b"MGJ"
_HEAD = struct.Struct(">3sB?I")
_LIST_HEAD = struct.Struct(">BI")  # MessagePack's "array 32": the byte 0xDD, and a count
_BYTES_PER_TURN = 1 << 17

Headers = Sequence[tuple[str, bytes | None]]
# A record's offset and timestamp, which tell it from another that later gets the same offset.
Stamp = tuple[int, int]
Offsets = dict[str, dict[int, int]]  # by topic and partition


class OutboundMessage(Struct, omit_defaults=True, gc=False):
    """A message to publish once its entry is in the journal."""

    to: str  # a topic, without the prefix
    value: bytes
    key: bytes | None = None
    headers: Headers = ()
    partition: int = -1  # -1: by key
    after: int = -1  # held until every partition has passed this offset of the control topic


class Step(Struct, omit_defaults=True, gc=False):
    """One outcome, what it answered and what it sends."""

    outcome: bytes = b""  # the engine's record, as JSON
    messages: Sequence[OutboundMessage] = field(default=(), name="letters")
    input: bytes = b""
    account: str = ""
    topic: str = ""
    offset: int = -1
    actor: str = ""
    settings: bytes = b""  # as JSON, those that the steps after it rest on; in no other step


class LostEntries(Struct):
    """What a journal lost from its end, kept until those entries' events have been read again."""

    after: int  # the lost outputs are numbered from after this,
    through: int  # up to this
    forwarded: int  # and the events passed on from after this
    outputs: Offsets  # they were published at or after these offsets
    inputs: dict[str, int]  # their events lie before these offsets


class Position(Struct, omit_defaults=True):
    """Where a partition stands in its inputs. All but the two times are Kafka's."""

    closed_us: int = 0  # every scheduled close up to this time has been made
    cursors: dict[str, int] = {}  # by topic, the offset after the last one taken
    unfinished: dict[str, list[int]] = {}  # offsets before the cursor that were not yet decided
    prices: dict[int, int] = {}  # by partition of the prices topic, as `cursors`
    marks: dict[int, int] = {}  # `prices` when the marks were last journaled
    forwarded: int = 0  # how many events it has passed on
    received: dict[int, int] = {}  # by sender, the number of the last event passed on to it
    clock_off_us: int = 0  # how far ahead the machine's clock was, while it was in doubt
    stamps: dict[str, Stamp] = {}  # by topic, of the last record taken
    price_stamps: dict[int, Stamp] = {}  # the same, by partition of the prices topic
    outputs: Offsets = {}  # whatever later entries publish lies at or after these offsets
    lost: LostEntries | None = None
    queued: dict[str, list[int]] = {}  # as `unfinished`, but in runs: each one's start and stop

    def undecided(self, topic: str) -> list[int]:
        """The offsets before the topic's cursor that the next owner must take again."""
        edges, offsets = self.queued.get(topic, []), list(self.unfinished.get(topic, ()))
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            offsets += range(start, stop)
        return offsets


class OwnerClaim(Struct, tag="claim"):
    """A new owner. Its place in the journal is its number; older owners' records stop counting."""

    instance: str


class Entry(Struct, tag="entry"):
    claim: int
    number: int
    written_us: int
    partitions: int
    published: int  # every entry up to this number has gone out, but for held messages
    released: int  # held messages before this control offset have gone out too
    position: Position
    steps: list[Step]  # must stay last: see `head_of`


class SnapshotPart(Struct, tag="snapshot"):
    """A share of the state as it stood after entry `number`."""

    claim: int
    number: int
    index: int
    last: bool
    steps: list[Step]
    state_hash: str = ""  # in the last part; the first release wrote none
    hashed_under: str = ""  # see `snapshots.hash_basis`


Record = OwnerClaim | Entry | SnapshotPart

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Record).decode


def _frame(body: bytes, compressed: bool) -> bytes:
    return _HEAD.pack(MAGIC, FORMAT, compressed, zlib.crc32(body)) + body


def pack(record: Record) -> bytes:
    if isinstance(record, SnapshotPart):
        return _frame(zlib.compress(_encode(record), 1), True)
    return _frame(_encode(record), False)


def head_of(entry: Entry) -> bytes:
    """The entry's body as far as its first step.

    The steps are its last field. So it is encoded with none, and their empty list, which is then
    its last byte, gives way to the head of the true list.
    """
    return _encode(replace(entry, steps=[]))[:-1] + _LIST_HEAD.pack(0xDD, len(entry.steps))


async def pack_gradually(head: bytes, steps: list[Step]) -> bytes:
    """For a large entry, such as a settlement's, which would hold the loop if packed whole."""
    compressor, unyielded = zlib.compressobj(1), 0
    pieces = [compressor.compress(head)]
    for step in steps:
        encoded = _encode(step)
        pieces.append(compressor.compress(encoded))
        unyielded += len(encoded)
        if unyielded > _BYTES_PER_TURN:
            unyielded = 0
            await asyncio.sleep(0)
    return _frame(b"".join([*pieces, compressor.flush()]), True)


def unpack(frame: bytes, place: str) -> Record:
    if len(frame) < _HEAD.size or not frame.startswith(MAGIC):
        raise damaged(place, "it is not a journal record")
    _, version, compressed, checksum = _HEAD.unpack_from(frame)
    if version > FORMAT:
        raise newer(place, version, FORMAT)
    body = memoryview(frame)[_HEAD.size :]
    if version < 1 or zlib.crc32(body) != checksum:
        raise damaged(place, "its checksum is wrong")
    try:
        record: Record = _decode(zlib.decompress(body) if compressed else body)
    except (msgspec.DecodeError, zlib.error) as error:
        raise damaged(place, str(error)) from None
    return record


def damaged(place: str, why: str) -> Refused:
    return Refused(f"{place} is damaged: {why}. Restore the journal from a copy.")


def newer(place: str, found: int, known: int) -> Refused:
    return Refused(
        f"{place} has format {found}, and this margingate reads up to {known}. "
        "Run the release that wrote it, or a later one."
    )
