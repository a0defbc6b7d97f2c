"""Where the results for fields go."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ..base.errors import InputError
from ..base.files import require_writable
from ..io.export import safe_name


def is_one_file(output: Path) -> bool:
    return bool(output.suffix) and not output.is_dir()


def name_in(folder: Path, source: Path, time: object, ending: str) -> Path:
    return folder / safe_name(source.stem + ("" if time is None else f"-{time}") + ending)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Could not create the folder {folder}: {error.strerror}. Choose another."
        ) from error


def require_targets(
    output: Path,
    targets: Sequence[Path],
    inputs: Iterable[Path],
    overwrite: bool,
    own: Callable[[Path], bool] = lambda _: False,
) -> None:
    """Check destinations before any work. `own` knows the files that a killed run of this work wrote."""
    if not is_one_file(output):
        _make_folder(output)
    if twice := [target for target, count in Counter(targets).items() if count > 1]:
        raise InputError(f"Two inputs would both be written to {twice[0]}. Run them apart, or rename one.")
    sources = {path.resolve() for path in inputs}
    for target in targets:
        if target.resolve() in sources:
            raise InputError(f"{target} is an input. Choose another output.")
        require_writable(target, overwrite or own(target))
