"""Makes `polynya.py` the wheel's `__init__.py`. In an editable install, a copy would hide the checkout."""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class PackageInit(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            build_data["force_include"]["polynya.py"] = "__init__.py"  # `sources` puts it under polynya/
