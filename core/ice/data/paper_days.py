"""The 45 files that the paper used: 1 September, northern hemisphere, climate record version 4."""

import datetime

from ...base.files import ASSETS

PAPER_DAYS = [datetime.date(year, 9, 1) for year in range(1979, 2024)]
_LINES = (ASSETS / "paper-days.sha256").read_text(encoding="utf-8").splitlines()
CHECKSUMS = {name: checksum for checksum, name in map(str.split, _LINES)}
PAPER_FILES = dict(zip(PAPER_DAYS, CHECKSUMS, strict=True))
