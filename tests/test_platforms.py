import runpy
import subprocess
import sys

import pytest

import polynya
from polynya.core.base.files import ROOT

obstacle = runpy.run_path(str(ROOT / ".ci" / "supported.py"))["obstacle"]


@pytest.mark.parametrize(
    ("computer", "cause"),
    [
        (("3.11.7", "Linux", "x86_64", "2.36"), ""),
        (("3.14.0", "Darwin", "arm64", "14.0"), ""),
        (("3.12.1", "Windows", "AMD64", ""), ""),
        (("3.9.6", "Darwin", "arm64", "15.1"), "Python 3.9.6"),
        (("3.15.0", "Linux", "aarch64", "2.40"), "Python 3.15.0"),
        (("3.12.1", "Darwin", "x86_64", "15.1"), "Intel"),
        (("3.12.1", "Darwin", "arm64", "13.6"), "macOS 13.6"),
        (("3.12.1", "Linux", "x86_64", ""), "glibc"),
        (("3.12.1", "Windows", "ARM64", ""), "ARM64"),
    ],
)
def test_an_unsupported_computer_is_told_why(computer, cause):
    assert cause in obstacle(*computer) and bool(obstacle(*computer)) == bool(cause)


@pytest.mark.parametrize("start", [["-m", "polynya"], ["polynya.py"]])
def test_python_runs_the_command(start):
    done = subprocess.run([sys.executable, *start, "--version"], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == polynya.__version__
