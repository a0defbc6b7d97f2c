from .synthetic_gaps import are_sites, site_folds  # noqa: F401
from .synthetic_gaps import synthetic_gaps as lookalike_gaps  # noqa: F401
