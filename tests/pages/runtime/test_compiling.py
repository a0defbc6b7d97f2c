import subprocess
from types import SimpleNamespace

from polynya.pages.runtime import compiling


def test_the_rest_is_compiled_after_a_cold_start_and_again_until_that_has_once_ended(tmp_path, monkeypatch):
    codes = [1, 0]
    monkeypatch.setenv("POLYNYA_CACHE", str(tmp_path / "new"))
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(returncode=codes.pop(0)))
    left = []
    for cold in (False, True, False, False):
        monkeypatch.setattr(compiling._COMPILER, "ever", cold)
        compiling.compile_the_rest()
        left.append(len(codes))
    assert left == [2, 1, 0, 0]
