import warnings

import pytest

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
