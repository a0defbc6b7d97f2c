"""Text as people save it: its encoding, and its ways of writing numbers."""

import math
import re
from collections.abc import Iterable
from functools import cache, partial

import numpy as np
from charset_normalizer import from_bytes

from ...base.errors import InputError
from ..files import InputFile
from ..messages import shorten

MAX_TEXT_BYTES = 256 << 20
NUMBER, EMPTY, MISSING, TEXT = range(4)
CENSORED = re.compile(r"\s*[<>≤≥]=? ?[-+.,]?\d")
SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)

# Left free, the library takes tables of numbers for all sorts of code pages.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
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


def plain_text(text: str) -> str:
    for old, new in (_LOOKALIKES | dict.fromkeys(_INVISIBLE, "")).items():
        text = text.replace(old, new)
    return text.rstrip("\0")


def decode_text(source: InputFile, encoding: str | None) -> str:
    if len(source.content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{source.name} is over the limit for text, {MAX_TEXT_BYTES >> 20} MB. Save it as NetCDF."
        )
    content = source.content[:]
    try:
        found = (
            content.decode(encoding)
            if encoding
            else from_bytes(content, threshold=np.inf, cp_isolation=_ENCODINGS).best()
        )
    except (LookupError, TypeError):
        raise InputError(
            f"Unknown encoding {shorten(encoding)!r}. Give one such as utf-8 or cp1250."
        ) from None
    except ValueError:
        raise InputError(f"{source.name} is not valid {encoding} text. Give its encoding.") from None
    text = plain_text(str(found))
    if found is None or "\0" in text or re.search(r"[\x01-\x08\x0e-\x1f]", text[:4096]):
        raise InputError(
            f"{source.name} is not in a format that Polynya reads. Save it as NetCDF, GeoTIFF, GRIB, an ESRI "
            "ASCII grid, NumPy's .npy or CSV. If it is text, give its encoding."
        )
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


def parse_all(tokens: Iterable[str], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Values, and the kind of each token. Plain numbers, which are nearly all of them, go the quick way."""
    values, kinds, foreign = [], bytearray(), "." if decimal == "," else ","
    slow = cache(partial(parse, decimal=decimal))
    for token in tokens:
        try:
            plain = token[-1:].isdigit() and foreign not in token and "_" not in token
            value, kind = (float(token.replace(",", ".")), NUMBER) if plain else slow(token)
        except ValueError:
            value, kind = slow(token)
        values.append(value)
        kinds.append(kind)
    return np.array(values, float), np.frombuffer(kinds, np.uint8)


def not_a_number(name: str, line: int, token: str) -> InputError:
    limit = (
        "For a detection limit, write a number that stands for it" if CENSORED.match(token) else "Correct it"
    )
    return InputError(
        f"Line {line} of {name} has {shorten(token.strip())!r} where a number belongs. {limit}, or write NA "
        "if it is missing."
    )
