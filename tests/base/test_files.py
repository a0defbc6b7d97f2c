import os
import subprocess
import sys

from polynya.core.base.files import ROOT, atomic, digest

KILLED = """
import os, sys
from polynya.core.base.files import atomic
with atomic(sys.argv[1]) as scratch:
    scratch.write_text("half")
    os._exit(9)
"""

if os.name == "posix":

    def test_a_killed_writers_scratch_file_goes_and_a_live_ones_stays(tmp_path):
        with atomic(tmp_path / "slow") as live:
            live.write_text("slow")
            subprocess.run([sys.executable, "-c", KILLED, tmp_path / "lost"], cwd=ROOT)
            assert len(list(tmp_path.iterdir())) == 2
            with atomic(tmp_path / "quick") as scratch:
                scratch.write_text("quick")
        assert sorted(file.name for file in tmp_path.iterdir()) == ["quick", "slow"]


def test_a_digest_follows_the_content_and_not_the_name_or_time(tmp_path):
    first, second = tmp_path / "a", tmp_path / "b"
    first.write_text("1"), second.write_text("1")
    before, status = digest(tmp_path), second.stat()
    assert digest(first) == digest(second)
    second.write_text("2")
    os.utime(second, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert digest(first) != digest(second) and digest(tmp_path) != before
