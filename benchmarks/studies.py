"""Rebuilds the stored studies, and makes tables of them."""

import pandas as pd

from benchmarks.ensembles import ARCHITECTURES, ensemble_experiment
from polynya.core.base.files import cache_folder
from polynya.core.base.journal import read_journal, write_journal
from polynya.core.base.progress import silent
from polynya.core.models.registry import MODELS
from polynya.core.plots.studies import case_name
from polynya.core.plots.style import NAMES
from polynya.core.studies import stored
from polynya.core.studies.assessment import Design, run_study, score, truth_of

from .measure import markdown, rmse_ratio, seconds


def rebuild_study(study: stored.StoredStudy) -> None:
    """Resumes after a kill, and replaces the stored file only once it is whole."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    checkpoint = cache_folder() / f"{study.name}.checkpoint"
    run_study(study.design(), study.n, None, checkpoint, silent)
    header, entries = read_journal(checkpoint)
    write_journal(study.path, header, sorted(entries, key=lambda entry: entry["batch"]))
    checkpoint.unlink()


def rebuild_ensembles() -> None:
    results = [ensemble_experiment(name, stored.SEED, silent) for name in ARCHITECTURES]
    write_journal(stored.ENSEMBLES, {"kind": "ensembles", "seed": stored.SEED}, results)


def rebuild() -> None:
    for study in stored.STUDIES:
        print(f"Rebuilding {study.name}", flush=True)
        rebuild_study(study)
    rebuild_ensembles()


def _method(study: stored.StoredStudy, method: str) -> str:
    return NAMES[method] + f", {study.summaries}" * (method in ("em", "masking"))


def _accuracy_rows(study: stored.StoredStudy, fits: pd.DataFrame, as_in_paper: bool) -> list[list[object]]:
    rows = []
    for method, own in score(MODELS[study.model], fits).groupby("method", sort=False):
        row: list[object] = [_method(study, str(method)), own["n"].iloc[0]]
        for case in own.to_dict("records"):
            theirs = stored.quoted(study.model, str(method), case["gaps"]) if as_in_paper else None
            row += [f"{case['rmse']:.4f} ± {case['rmse_error']:.4f}", theirs or ""]
        rows.append([*row, f"{own['converged'].mean():.1%}", seconds(own["seconds"].mean())])
    return rows


def accuracy() -> str:
    tables: dict[str, list[list[object]]] = {}
    for study in stored.TABLES:
        model, fits = MODELS[study.model], study.load()[1]
        subsets = {
            name: fits[kept] for name, kept in model._experiment.subsets(truth_of(model, fits)).items()
        }
        cases = subsets | {model._experiment.laws[study.law] if study.law else "the whole prior": fits}
        for name, own in cases.items():
            as_in_paper = study.law != "prior" and name == next(iter(cases))
            title = f"**`{model.name}`, {name}**"
            tables.setdefault(title, []).extend(_accuracy_rows(study, own, as_in_paper))
    header = ["Method", "Data sets", "Random gaps", "Paper", "Block", "Paper", "Converged", "Time for a fit"]
    return "\n\n".join(f"{title}\n\n{markdown(header, rows)}" for title, rows in tables.items())


def wide_gaps() -> str:
    ratios, converged = [], []
    for study in stored.FRACTIONS:
        model, fits = MODELS[study.model], stored.fits_of(study)
        cases = list(fits.groupby(["gaps", "missing"], sort=False))
        for method in study.load()[0]["weights"]:
            first = [f"`{model.name}`", _method(study, method), study.n]
            if method in ("em", "masking"):
                ratios.append([*first, *(rmse_ratio(model, case, method) for _, case in cases)])
            if method in ("em", "map"):
                shares = (case[case["method"] == method]["converged"].mean() for _, case in cases)
                converged.append([*first, *(f"{share:.0%}" for share in shares)])
    header = ["Model", "Method", "Data sets", *(case_name(name, share or 0) for name, share in study.gaps)]
    return (
        f"Pooled RMSE over the likelihood's, on the same data sets:\n\n{markdown(header, ratios)}\n\n"
        f"Fits that converged with the default settings:\n\n{markdown(header, converged)}"
    )


def calibration() -> str:
    rows = []
    for study in stored.CALIBRATION:
        model = MODELS[study.model]
        for row in score(model, study.load()[1]).to_dict("records"):
            held = [row[f"coverage_{name}"] for name in model._prior.names]
            width = max(row[f"width_{name}"] / row[f"rmse_{name}"] for name in model._prior.names)
            method = _method(study, row["method"]) + ", bootstrap" * (study.intervals == "bootstrap")
            shares = (f"{share:.0%}" for share in (sum(held) / len(held), min(held), max(held)))
            case = case_name(row["gaps"], row["missing"])
            rows.append([f"`{model.name}`", method, case, row["n"], *shares, f"{width:.1f}"])
    header = ["Model", "Method", "Gaps", "Data sets", "Held the truth", "Lowest parameter", "Highest"]
    return markdown([*header, "Width over RMSE, at most"], sorted(rows, key=lambda row: row[:2]))


def under_heavy_cloud(n: int = 1000) -> str:
    model = MODELS["gp"]
    design = Design.choose(model, "em", "clouds", stored.FRESH_SEED + 2, [0.6], intervals=True)
    (row,) = score(model, run_study(design, n, None, None, silent)).to_dict("records")
    held = " and ".join(f"{row[f'coverage_{p.name}']:.1%} for {p.label}" for p in model.parameters)
    return f"Under 60% cloud, on {n:,} more fields of `gp`, neural EM's 95% intervals held {held}."
