from .sparse_result import SparseResult as Kept  # noqa: F401
from .sparse_result import affordable_keep, chunks  # noqa: F401
