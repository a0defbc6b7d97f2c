"""Say plainly, before pip fails obscurely, that the pinned libraries have no wheels for this computer.

It runs under whatever Python the user has, so its syntax is old.
"""

import os
import platform
import sys


def _numbers(version: str) -> tuple:
    return tuple(int(part) for part in version.split(".")[:2] if part.isdigit())


def obstacle(python: str, system: str, machine: str, version: str) -> str:
    """Empty if all is well. `version` is that of macOS, or of Linux's glibc."""
    if not (3, 11) <= _numbers(python) <= (3, 14):
        return f"This is Python {python}. Install one from 3.11 to 3.14, and run: make run PYTHON=python3.13"
    if system == "Darwin" and machine != "arm64":
        return "This Python is for Intel Macs, where PyTorch does not run. On Apple silicon, use arm64."
    if system == "Darwin":
        return "" if _numbers(version) >= (14,) else f"This is macOS {version}. Update it to 14 or later."
    if system == "Linux" and machine in ("x86_64", "aarch64"):
        return "" if _numbers(version) >= (2, 28) else "This Linux lacks glibc 2.28 or later."
    return "" if (system, machine) == ("Windows", "AMD64") else f"This is {system} on {machine}."


if __name__ == "__main__" and not os.environ.get("ANYWAY"):
    release = platform.mac_ver()[0] or platform.libc_ver()[1]
    if cause := obstacle(platform.python_version(), platform.system(), platform.machine(), release):
        sys.exit(
            f"Polynya cannot be installed here. {cause}\n"
            "It needs Python 3.11 to 3.14 on Linux, on 64-bit Windows, or on macOS 14 or later with Apple "
            "silicon. To try all the same: make run ANYWAY=1"
        )
