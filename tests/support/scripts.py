"""Running the Python and the command that Your data shows."""

import shlex
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr

from polynya.core.cli import main


def assert_reproduces(download, python, command, validating=False):
    """Both must write what the page gave, in the current folder. Returns the Python's names."""
    Path("page.nc").write_bytes(download)
    expected, words, names = xr.load_dataset("page.nc"), shlex.split(command), {}

    def compare():
        found = xr.load_dataset(words[-1])
        Path(words[-1]).unlink()
        assert found.keys() == expected.keys()
        for name, layer in expected.variables.items():
            if layer.dtype.kind == "f":
                np.testing.assert_allclose(found[name], layer, rtol=1e-5, atol=1e-6, err_msg=name)
            else:
                np.testing.assert_array_equal(found[name], layer, err_msg=name)

    exec(python if validating else python.partition("scores =")[0], names)
    compare()
    with patch.object(sys, "argv", words), pytest.raises(SystemExit) as ended:
        main()
    assert not ended.value.code
    compare()
    return names
