"""Plants faults in a copy of the code, one at a time, and checks that the tests nearest to each one fail.

python -m benchmarks.faults
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from polynya.core.base.files import ROOT


class Fault(NamedTuple):
    title: str
    file: str  # under core/
    right: str
    wrong: str
    tests: str  # under tests/


_SIMULATION, _ITS_TESTS = "filling/adaptive/simulation.py", "filling/adaptive/test_simulation.py"
FAULTS = [
    Fault("90% bounds", "filling/summaries.py", "- 1, 0.975)", "- 1, 0.95)", _ITS_TESTS),
    Fault(
        "The censored chain never runs",
        _SIMULATION,
        "_BURN_IN, _SWEEPS = 30, 1",
        "_BURN_IN, _SWEEPS = 0, 0",
        _ITS_TESTS,
    ),
    Fault("No wide error", _SIMULATION, "if wide is not None:", "if False:", _ITS_TESTS),
    Fault("No nugget in the draws", _SIMULATION, "draws += shocks\n", "pass\n", _ITS_TESTS),
    Fault(
        "Dry cells guide no other frame",
        _SIMULATION,
        "np.where(uncertain,",
        "np.where(frames.censored & censored.any(),",
        _ITS_TESTS,
    ),
    Fault(
        "Too many independent years",
        "ice/findings.py",
        "(1 - r) / (1 + r) - 2",
        "(1 - r) - 2",
        "ice/test_findings.py",
    ),
    Fault(
        "The narrowest valid range",
        "io/stacks.py",
        '("valid_min", min), ("valid_max", max)',
        '("valid_min", max), ("valid_max", min)',
        "io/test_stacks.py",
    ),
]


def is_caught(fault: Fault, copy: Path) -> bool:
    path = copy / "core" / fault.file
    right = path.read_text(encoding="utf-8")
    path.write_text(right.replace(fault.right, fault.wrong), encoding="utf-8")
    try:
        command = [sys.executable, "-m", "pytest", "-xq", f"tests/{fault.tests}"]
        return subprocess.run(command, cwd=copy, capture_output=True).returncode == 1
    finally:
        path.write_text(right, encoding="utf-8")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".*", "build")))
        for tests in dict.fromkeys(fault.tests for fault in FAULTS):
            if is_caught(Fault("", "__init__.py", "", "", tests), copy):
                sys.exit(f"tests/{tests} fails without any fault. Mend that first.")
        missed = [fault.title for fault in FAULTS if not is_caught(fault, copy)]
    print(f"{len(FAULTS) - len(missed)} of {len(FAULTS)} faults were caught.")
    sys.exit(f"Missed: {'; '.join(missed)}." if missed else 0)


if __name__ == "__main__":
    main()
