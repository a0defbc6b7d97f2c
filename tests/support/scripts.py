"""Running the Python and the command that Your data shows."""

import shlex
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr

from polynya.core.cli import main


def assert_same(written, download):
    """The file is then removed, for the next script to write."""
    Path("page.nc").write_bytes(download)
    expected, found = xr.load_datatree("page.nc"), xr.load_datatree(written)
    Path(written).unlink()
    assert set(found.groups) == set(expected.groups), (found.groups, expected.groups)
    for group in expected.groups:
        _assert_same_layers(found[group], expected[group])


def _assert_same_layers(found, expected):
    assert found.keys() == expected.keys()
    for name, layer in expected.variables.items():
        if layer.dtype.kind == "f":
            np.testing.assert_allclose(found[name], layer, rtol=1e-5, atol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], layer, err_msg=name)


def run_command(command):
    with patch.object(sys, "argv", shlex.split(command)), pytest.raises(SystemExit) as ended:
        main()
    assert not ended.value.code


def assert_reproduces(download, python, command, validating=False):
    """Both must write what the page gave, in the current folder. Returns the Python's names."""
    output, names = shlex.split(command)[-1], {}
    exec(python if validating else python.partition("scores =")[0], names)
    assert_same(output, download)
    run_command(command)
    assert_same(output, download)
    return names
