"""Text from a file, made fit for a message; and the message for a damaged file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..base.errors import InputError
from ..base.quiet import no_warnings


def shorten(text: object, limit: int = 40) -> str:
    clean = "".join(char if char.isprintable() else " " for char in str(text)[: limit + 1])
    return clean if len(clean) <= limit else clean[:limit] + "…"


def listing(names: Sequence[str], limit: int = 20) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(shorten(name, 60) for name in names[:limit]) + more


def damaged(name: str, kind: str, cause: str) -> InputError:
    return InputError(f"{name} is a damaged or incomplete {kind} file: {cause}. Download or save it again.")


@contextmanager
def blaming(name: str, kind: str) -> Iterator[None]:
    """Around a library's call. Each library has errors of its own for a damaged file."""
    try:
        with no_warnings():
            yield
    except InputError:
        raise
    except Exception:
        raise damaged(name, kind, "it is cut short, corrupt or encrypted") from None
