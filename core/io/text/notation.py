"""Text as people save it: its encoding, and its ways of writing numbers."""

import codecs
import math
import re
from collections.abc import Iterable

import numpy as np

from ...base.errors import InputError
from ..variables import InputFile, shorten

MAX_TEXT_BYTES = 256 << 20
NUMBER, EMPTY, MISSING, TEXT = range(4)
SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\r\n": "\n", "\r": "\n", "\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")
_MISSING_WORDS = re.compile(
    r"n\.?/?a\.?|<na>|n\.?d\.?|null|none|nil|missing|no ?data|[-–—]{1,3}|[?.*]|\\n"
    r"|#(n/[abd]|nv|div/0!|value!|num!|wert!|zahl!)"
)


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][-+]?\d+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans("dD,", "ee.", ". '’"),
}


def _encoding(head: bytes) -> str | None:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # UTF-16 with no mark: digits leave every other byte zero.
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > 0.7 * len(zeros):
            return name
    return None


def _unknown(name: str) -> InputError:
    return InputError(
        f"{name} is not in a format that Polynya reads. Save it as NetCDF, GeoTIFF, GRIB, an ESRI ASCII "
        "grid, NumPy's .npy or CSV."
    )


def decode_text(source: InputFile, encoding: str | None, notes: list[str]) -> str:
    head = source.content[:4096]
    marked = _encoding(head)
    if marked is None and encoding is None and b"\0" in head:
        raise _unknown(source.name)
    if len(source.content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{source.name} is over the limit for text, {MAX_TEXT_BYTES >> 20} MB. Save it as NetCDF."
        )
    content, chosen = source.content[:], encoding or marked
    try:
        text = content.decode(chosen or "utf-8")
    except (LookupError, TypeError):
        raise InputError(
            f"Unknown encoding {shorten(encoding)!r}. Give one such as utf-8 or cp1250."
        ) from None
    except ValueError:
        if chosen:
            raise InputError(f"{source.name} is not valid {chosen} text. Give its encoding.") from None
        text = content.decode("cp1252", "replace")
        notes.append(
            "The text is not Unicode, and was read as Windows-1252. If names look wrong, give its encoding."
        )
    for old, new in (_LOOKALIKES | dict.fromkeys(_INVISIBLE, "")).items():
        text = text.replace(old, new)
    text = text.rstrip("\0")
    if "\0" in text or re.search(r"[\x01-\x08\x0e-\x1f]", text[:4096]):
        raise _unknown(source.name)
    if re.match(r"\s*<(?!NA>)", text[:4096]):
        raise InputError(
            f"{source.name} is a web page or XML, such as a login page or a GDAL virtual file, and holds no "
            "grid. Give the data file itself."
        )
    return text


def _bare(token: str) -> str:
    """Without the quotes that spreadsheets add to keep a cell as text."""
    return token.strip().removeprefix('="').strip("\"' ")


def decimal_mark(name: str, tokens: Iterable[str], dots_may_group: bool = False) -> str:
    """The one mark under which the tokens are numbers. 1,234 alone could be either."""
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for token in map(_bare, tokens):
        if ("," in token or "." in token) and len(token) < 400:
            marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(token)]
            if len(marks) == 1:
                proof.setdefault(marks[0], token)
            elif marks:
                doubtful.setdefault("," if "," in token else ".", token)
    if len(proof) == 2:
        raise InputError(
            f"{name} mixes decimal points ({shorten(proof['.'])}) and commas ({shorten(proof[','])}). "
            "Save it with one of them."
        )
    if proof:
        return next(iter(proof))
    if example := doubtful.get(",") or (doubtful.get(".") if dots_may_group else None):
        raise InputError(
            f"In {name}, the mark in {example} could be a decimal mark or separate thousands. "
            'Set decimal to "." or ",".'
        )
    return "."


def parse(token: str, decimal: str) -> tuple[float, int]:
    token = _bare(token)
    if not token:
        return math.nan, EMPTY
    if len(token) < 400 and _NUMBERS[decimal].fullmatch(token):
        return float(token.translate(_PLAIN[decimal])), NUMBER
    word = token.lower()
    if word.lstrip("+-") in ("inf", "infinity", "∞"):
        return math.inf, NUMBER
    return math.nan, MISSING if word.lstrip("+-") == "nan" or _MISSING_WORDS.fullmatch(word) else TEXT


def parse_all(tokens: list[str], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Values, and the kind of each token. Plain numbers, which are nearly all of them, go the quick way."""
    values, kinds = [], bytearray(len(tokens))
    slow: dict[str, tuple[float, int]] = {}
    for at, token in enumerate(tokens):
        if token not in slow:
            try:
                if "_" in token or (decimal == "," and "." in token):
                    raise ValueError
                values.append(float(token if decimal == "." else token.replace(",", ".")))
                continue
            except ValueError:
                slow[token] = parse(token, decimal)
        value, kinds[at] = slow[token]
        values.append(value)
    array, kind = np.array(values, float), np.frombuffer(kinds, np.uint8)
    kind[np.isnan(array) & (kind == NUMBER)] = MISSING
    return array, kind


def not_a_number(name: str, line: int, token: str) -> InputError:
    return InputError(
        f"Line {line} of {name} has {shorten(token.strip())!r} where a number belongs. Correct it, or "
        "write NA if it is missing."
    )
