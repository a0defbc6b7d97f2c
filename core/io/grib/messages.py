"""Finds the fields in a GRIB file by its framing alone, so that no index need be written."""

import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...base.errors import InputError
from ..files import InputFile
from ..limits import MAX_STEPS
from ..messages import damaged

_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_END = b"7777"
_LEADING_BYTES = 1 << 20  # a bulletin's header, or a block of padding, may come first
_BITMAP, _DATA, _EARLIER_BITMAP = 6, 7, 254


@dataclass(frozen=True)
class Message:
    """One field: a whole message of edition 1, or the `parts` of one of edition 2, which may hold several."""

    start: int
    parts: tuple[slice, ...]

    @property
    def size(self) -> int:
        return sum(part.stop - part.start for part in self.parts)

    def cut_from(self, content: bytes | mmap.mmap) -> bytes:
        body = b"".join(content[part] for part in self.parts)
        if content[self.start + 7] == 1:
            return body
        return content[self.start : self.start + 8] + (len(body) + 20).to_bytes(8) + body + _END


def is_grib(source: InputFile) -> bool:
    return _START.search(source.content, 0, _LEADING_BYTES) is not None


def _end(source: InputFile, start: int) -> int:
    content = source.content
    first = content[start + 7] == 1
    length = int.from_bytes(content[start + 4 : start + 7] if first else content[start + 8 : start + 16])
    if length > 16 and content[start + length - 4 : start + length] == _END:
        return start + length
    if first and length >> 23:
        # ECMWF counts a message of over 8 MB in blocks of 120 bytes.
        rounded = start + 120 * (length & 0x7FFFFF)
        if (found := content.rfind(_END, max(rounded - 120, start), rounded + 4)) > 0:
            return found + 4
    raise damaged(source.name, "GRIB", f"the message at byte {start:,} is cut short")


def _fields(source: InputFile, start: int, end: int) -> Iterator[Message]:
    """Each data section takes the latest of the sections before it."""
    content, at = source.content, start + 16
    latest: dict[int, slice] = {}
    bitmap = None
    while at < end - 4:
        length, number = int.from_bytes(content[at : at + 4]), content[at + 4]
        if length < 5 or at + length > end - 4 or not 1 <= number <= _DATA:
            raise damaged(source.name, "GRIB", f"the message at byte {start:,} is corrupt")
        latest[number] = slice(at, at + length)
        if number == _BITMAP and content[at + 5] == 0:
            bitmap = latest[number]
        elif number == _BITMAP and content[at + 5] == _EARLIER_BITMAP and bitmap:
            latest[number] = bitmap
        elif number == _DATA:
            yield Message(start, tuple(latest[key] for key in sorted(latest)))
        at += length


def messages_in(source: InputFile) -> list[Message]:
    found: list[Message] = []
    end = 0
    while opening := _START.search(source.content, end):
        start = opening.start()
        end = _end(source, start)
        first = source.content[start + 7] == 1
        found += [Message(start, (slice(start, end),))] if first else _fields(source, start, end)
        if len(found) > MAX_STEPS:
            raise InputError(f"{source.name} has over {MAX_STEPS:,} fields. Split it, as with grib_copy.")
    return found
