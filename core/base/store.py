"""The one container for stored estimators, fits and checkpoints: safetensors with a JSON card. No pickle."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from .errors import InputError
from .files import PathLike, atomic

FORMATS = {"estimator": 4, "fit": 4, "checkpoint": 2, "filler": 1, "piece": 1}

Card = dict[str, Any]
Arrays = dict[str, np.ndarray]


def fingerprint(arrays: Arrays, text: str = "") -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return digest.hexdigest()[:12]


def pack(card: Card, arrays: Arrays) -> bytes:
    text = json.dumps({**card, "format": FORMATS[card["kind"]]})
    arrays = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    return safetensors.numpy.save(arrays, {"polynya": text, "checksum": fingerprint(arrays, text)})


def write(path: PathLike, content: bytes, overwrite: bool) -> None:
    with atomic(path, overwrite) as scratch:
        scratch.write_bytes(content)


def unpack(source: PathLike | bytes) -> tuple[Card, Arrays]:
    name = "The file" if isinstance(source, bytes) else str(source)
    try:
        content = source if isinstance(source, bytes) else Path(source).read_bytes()
    except (OSError, TypeError) as error:
        raise InputError(
            f"Could not open {name}: {getattr(error, 'strerror', error)}. Check the path."
        ) from error
    try:
        arrays = safetensors.numpy.load(content)
        metadata = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])["__metadata__"]
        card = json.loads(metadata["polynya"])
        newer = card["format"] > FORMATS.get(card["kind"], 0)
        intact = metadata["checksum"] == fingerprint(arrays, metadata["polynya"])
    except (safetensors.SafetensorError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{name} is damaged, or was not saved by Polynya. Save or copy it again.") from error
    if newer:
        raise InputError(f"{name} has format {card['format']}, from a newer Polynya. Upgrade to open it.")
    if not intact:
        raise InputError(f"{name} is damaged: it does not match its checksum. Save or copy it again.")
    return card, arrays


@contextmanager
def matching_its_card() -> Iterator[None]:
    """Turn the faults of a file whose arrays and card disagree into one clear error."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, RuntimeError, AttributeError) as error:
        raise InputError("The file's contents do not match its card. Train or save it again.") from error


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(f"{prefix}/"): a for name, a in arrays.items() if name.startswith(f"{prefix}/")}
