"""One file inside gzip, bzip2, xz or zip. It is unpacked in memory, and only as far as the limit."""

import bz2
import gzip
import io
import lzma
import math
import re
import zipfile
from pathlib import PurePosixPath
from typing import Any

from ..base.doubts import Doubt
from ..base.errors import InputError
from .files import InputFile
from .messages import blaming, listing

MAX_UNPACKED_BYTES = 1 << 30
MAX_UNPACKED_UPLOAD = 1 << 28

_SAMPLE_BYTES = 1 << 26

_STREAMS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
_COMPANIONS = re.compile(
    r"(.*/)?(__MACOSX/.*|\.[^/]*|(readme|licen[sc]e)[^/]*)|.*(/|\.(xml|prj|tfw|wld|ovr|md|pdf|json|html?))",
    re.I,
)


def is_zip(source: InputFile) -> bool:
    return source.content[:4] == b"PK\x03\x04"


def _limit(source: InputFile) -> int:
    return MAX_UNPACKED_UPLOAD if source.path is None else MAX_UNPACKED_BYTES


def too_large(source: InputFile) -> InputError:
    return InputError(f"{source.name} unpacks to over {_limit(source) >> 20:,} MB. Unpack it, and read that.")


def open_zip(source: InputFile) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(source.content[:]))
    # Only deflate is unpacked a piece at a time, and never beyond the size that is declared here.
    if any(
        item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for item in archive.infolist()
    ):
        raise InputError(f"{source.name} is a zip archive with unusual compression. Unpack it first.")
    if sum(item.file_size for item in archive.infolist()) > _limit(source):
        raise too_large(source)
    return archive


def _drained(source: InputFile, stream: Any, start: bytes = b"") -> bytes:
    content = io.BytesIO(start)
    content.seek(len(start))
    while piece := stream.read(1 << 20):
        if content.write(piece) and content.tell() > _limit(source):
            raise too_large(source)
    return content.getvalue()


def _from_zip(source: InputFile) -> InputFile | None:
    with blaming(source.name, "zip"), open_zip(source) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return None
        if any(PurePosixPath(name).name in (".zarray", "zarr.json") for name in names):
            raise InputError(f"{source.name} is a zipped Zarr store. Unpack it, and give the folder's path.")
        data = [name for name in names if not _COMPANIONS.fullmatch(name)]
        if len(data) != 1:
            held = f"several files ({listing(data, 5)})" if data else "no data file"
            raise InputError(f"{source.name} is a zip archive of {held}. Unpack it, and give those you want.")
        stem = f"{PurePosixPath(data[0]).stem}."
        beside = [name for name in names if PurePosixPath(name).name.startswith(stem) and name != data[0]]
        unread = f"{listing(beside, 3)} in the archive was not read. Unpack it to use that too."
        with archive.open(data[0]) as stream:
            notes = (Doubt("unread-sidecar", unread),) if beside else ()
            return InputFile(source.name, _drained(source, stream), notes=notes)


def _require_room(source: InputFile, kind: str, stream: Any, packed: io.BytesIO) -> None:
    """Measure the rest of a stream whose start promises too much. Keeping it would take most of the time."""
    size, limit = stream.tell(), _limit(source)
    # The decoder reads ahead, so a small file is at its end already, and promises anything.
    projected = size * len(source.content) / packed.tell() if packed.tell() > 1 << 20 else math.inf
    if projected <= limit:
        return
    if kind == "gzip" and int.from_bytes(source.content[-4:], "little") > limit:  # it ends in its size
        raise too_large(source)
    if stream.seek(limit + 1) > limit:
        raise too_large(source)
    stream.seek(size)


def _from_stream(source: InputFile) -> InputFile | None:
    for signature, (kind, opener) in _STREAMS.items():
        if source.content[: len(signature)] == signature:
            with blaming(source.name, kind), opener(packed := io.BytesIO(source.content[:])) as stream:
                start = stream.read(min(_SAMPLE_BYTES, _limit(source) // 4))
                if stream.peek(1):
                    _require_room(source, kind, stream, packed)
                return InputFile(source.name, _drained(source, stream, start))
    return None


def unpacked(source: InputFile) -> InputFile:
    """The file inside, which has no neighbours; or `source` itself if it is not packed or is a workbook."""
    inner = _from_zip(source) if is_zip(source) else _from_stream(source)
    if inner is None:
        return source
    workbook = is_zip(inner) and b"xl/workbook.xml" in inner.content
    packed = is_zip(inner) or any(inner.content[: len(signature)] == signature for signature in _STREAMS)
    if (packed and not workbook) or inner.content[257:262] == b"ustar":
        raise InputError(f"{source.name} holds another archive. Unpack it, and give the files inside.")
    return inner
