"""Check the length of a NetCDF-3 file against its header. The library reads a lost tail as zeros."""

import math

from ..variables import InputFile, damaged

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_MAX_ITEMS = 100_000
_MAX_RANK = 32


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class _Header:
    def __init__(self, source: InputFile) -> None:
        self.content = source.content
        self.at = 4
        self.count_bytes = 8 if self.content[3] == 5 else 4
        self.offset_bytes = 4 if self.content[3] == 1 else 8

    def integer(self, width: int) -> int:
        self.at += width
        if self.at > len(self.content):
            raise ValueError
        return int.from_bytes(self.content[self.at - width : self.at], "big")

    def count(self, most: float = math.inf) -> int:
        value = self.integer(self.count_bytes)
        if value > most:
            raise ValueError
        return value

    def items(self) -> range:
        self.integer(4)
        return range(self.count(_MAX_ITEMS))

    def skip(self, item_bytes: int = 1) -> None:
        size = _padded(self.count() * item_bytes)
        self.at += size

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip()
            self.skip(_TYPE_BYTES[self.integer(4)])


def _declared_length(header: _Header) -> int:
    records = header.count()
    lengths = []
    for _ in header.items():
        header.skip()
        lengths.append(header.count())
    header.skip_attributes()
    fixed, repeated = [], []
    for _ in header.items():
        header.skip()
        shape = [lengths[header.count()] for _ in range(header.count(_MAX_RANK))]
        header.skip_attributes()
        size = _TYPE_BYTES[header.integer(4)] * math.prod(length or 1 for length in shape)
        header.count()
        start = header.integer(header.offset_bytes)
        if shape and shape[0] == 0:
            repeated.append((start, size))
        else:
            fixed.append(start + size)
    # Records are padded unless there is only one record variable.
    stride = repeated[0][1] if len(repeated) == 1 else sum(_padded(size) for _, size in repeated)
    last = [start + (records - 1) * stride + size for start, size in repeated if records]
    return max([header.at, *fixed, *last])


def require_complete(source: InputFile) -> None:
    try:
        length = _declared_length(_Header(source))
    except (ValueError, LookupError):
        raise damaged(source.name, "NetCDF", "its header cannot be read") from None
    if len(source.content) < length:
        cause = f"it has {len(source.content):,} bytes, and its header promises {length:,}"
        raise damaged(source.name, "NetCDF", cause)
