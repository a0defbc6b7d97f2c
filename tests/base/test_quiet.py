import importlib
import warnings

import pytest

from polynya.core.base import quiet
from polynya.core.base.quiet import no_warnings


def test_holders_that_overlap_leak_no_warning_and_leave_the_filters_as_they_were():
    warnings.simplefilter("error")
    first, second = no_warnings(), no_warnings()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    warnings.warn("unheard", stacklevel=1)
    second.__exit__(None, None, None)
    with pytest.raises(UserWarning):
        warnings.warn("heard", stacklevel=1)


def test_gdals_filler_stays_quiet_when_another_thread_restores_the_filters():
    with warnings.catch_warnings(record=True) as heard:
        importlib.reload(quiet)  # pytest has reset the filters since the import
        (foreign := warnings.catch_warnings()).__enter__()
        with no_warnings():
            foreign.__exit__(None, None, None)
            for module in ("rasterio.fill", "a_users_script"):
                warnings.warn_explicit("Dataset has no geotransform", UserWarning, module, 1, module)
    assert [warning.filename for warning in heard] == ["a_users_script"]
