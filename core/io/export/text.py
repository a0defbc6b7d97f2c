"""Users' text, made harmless as a file name, an attribute or a spreadsheet's cell."""

import re
import unicodedata
from typing import Any

import pandas as pd

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def safe_name(text: str) -> str:
    """A file name that is harmless on every system, and in a shell."""
    plain = "".join(
        char for char in unicodedata.normalize("NFKD", str(text)) if not unicodedata.combining(char)
    )
    name = re.sub(r"\.{2,}", ".", re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", plain))).strip("._-")
    name = name.encode()[:120].decode(errors="ignore").rstrip("._-") or "field"
    return f"_{name}" if _WINDOWS_DEVICES.fullmatch(name) else name


def identifier(text: str) -> str:
    name = re.sub(r"\W+", "_", str(text), flags=re.ASCII).strip("_")[:100]
    return name if name[:1].isalpha() else f"v_{name}"


def storable(text: object) -> str:
    return str(text).replace("\0", "").encode(errors="replace").decode()


def _inert(cell: Any) -> Any:
    """An apostrophe makes a spreadsheet show text that it would otherwise run."""
    if cell is None or pd.api.types.is_number(cell) or cell is pd.NA or cell is pd.NaT:
        return cell
    text = storable(cell)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII):
        return text
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after one, quoted or not.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@＝＋－＠])", r"\1'", text)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV. The index is written only if it has a name."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    safe = table.copy()
    for at, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(at, table.iloc[:, at].astype(object).map(_inert))
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table.columns]
    safe.columns = pd.Index([_inert(name) for name in names])
    return safe.to_csv(index=False, lineterminator="\r\n").encode()
