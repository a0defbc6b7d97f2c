"""Run the named benchmarks, or all of them, and rewrite their sections of the docs."""

import datetime
import platform
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path

from polynya.core.base.compute import core_count
from polynya.core.base.doubts import PolynyaWarning
from polynya.core.base.files import ROOT, atomic

SECTIONS = {
    "images": ("filling", "images"),
    "stacks": ("filling", "stacks"),
    "filling-speed": ("filling", "speed"),
    "tiles": ("tiles", "tiles"),
    "fillers": ("fillers", "fillers"),
    "covariates": ("guides", "covariates"),
    "informative-gaps": ("informative", "informative"),
    "quantities": ("quantities", "quantities"),
    "guides": ("guides", "guides"),
    "contest": ("guides", "contest"),
    "sites": ("sites", "sites"),
    "accuracy": ("studies", "accuracy"),
    "wide-gaps": ("studies", "wide_gaps"),
    "intervals": ("studies", "calibration"),
    "cloudy-intervals": ("studies", "under_heavy_cloud"),
    "learned-sampler": ("samplers", "against_own"),
    "simulators": ("samplers", "without_one"),
    "sampler-speed": ("samplers", "speed"),
    "own-model": ("samplers", "from_nothing"),
    "posterior": ("after_the_fit", "posterior"),
    "predictive": ("after_the_fit", "predictive"),
    "compare": ("after_the_fit", "comparison"),
    "check": ("samplers", "alarms"),
    "matern": ("matern", "accuracy"),
    "short-ranges": ("matern", "short_ranges"),
    "fixed-map": ("own_models", "fixed_map"),
    "other-sizes": ("own_models", "other_sizes"),
    "layers": ("own_models", "by_layers"),
    "sbi": ("npe", "beside_sbi"),
    "cloudy": ("structure", "cloudy"),
    "drift": ("structure", "drift"),
    "rain": ("structure", "rain"),
    "family": ("family", "accuracy"),
    "sea-ice": ("sea_ice", "accuracy"),
    "speed": ("speed", "speed"),
    "speed-fixed": ("speed", "at_fixed_smoothness"),
    "factorisations": ("speed", "factorisations"),
    "scaling": ("scaling", "scaling"),
    "gpu": ("devices", "beside_cpu"),
    "threads": ("scaling", "threads"),
    "ice-edge": ("ice_edge", "accuracy"),
    "sea-ice-series": ("sea_ice", "series"),
    "records": ("records", "records"),
    "answers": ("answers", "accuracy"),
    "answers-quantities": ("answers", "quantities"),
    "answers-speed": ("answers", "speed"),
    "sea-ice-speed": ("sea_ice", "speed"),
    "ice-years": ("ice_years", "accuracy"),
    "ice-years-speed": ("ice_years", "speed"),
    "course": ("course", "claims"),
    "app": ("classroom", "waits"),
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{found[1] if found else platform.processor()}, {core_count()} core{'s' * (core_count() > 1)}"


def main(names: list[str]) -> None:
    if names == ["studies"]:
        import_module("benchmarks.studies").rebuild()
        names = ["accuracy", "wide-gaps", "matern", "intervals", "simulators", "cloudy", "drift"]
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: studies, {', '.join(SECTIONS)}.")
    warnings.simplefilter("ignore", PolynyaWarning)  # the benchmarks try doubtful cases on purpose
    for name in names or [name for name in SECTIONS if name != "gpu"]:
        module, function = SECTIONS[name]
        text = getattr(import_module(f"benchmarks.{module}"), function)().strip()
        text += f"\n\n*`python -m benchmarks {name}`; {hardware()}; {datetime.date.today()}.*"
        print(text, end="\n\n", flush=True)
        begin, end = f"<!-- {name} -->", f"<!-- end {name} -->"
        page = next(
            page for page in (ROOT / "docs").glob("*.md") if begin in page.read_text(encoding="utf-8")
        )
        before, rest = page.read_text(encoding="utf-8").split(begin)
        with atomic(page) as scratch:
            scratch.write_text(f"{before}{begin}\n{text}\n{end}{rest.split(end)[1]}", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
