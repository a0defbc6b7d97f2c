"""The paper's three tables: rebuilds the stored studies, and scores them against the targets."""

import pandas as pd

from benchmarks.ensembles import Exponential, ensemble_experiment
from polynya.core.base.files import cache_folder
from polynya.core.base.journal import read_journal, write_journal
from polynya.core.base.progress import silent
from polynya.core.models.registry import MODELS
from polynya.core.plots.style import NAMES
from polynya.core.studies import stored
from polynya.core.studies.assessment import Design, run_study, score, truth_of

from .measure import markdown, seconds, verdict

# The highest pooled RMSE aimed for, by (study, method), for each gap pattern in turn.
TARGETS = {
    ("gp", "em"): (0.015, 0.015, 0.015),
    ("gp", "masking"): (0.017,),
    ("potts", "em"): (0.032, 0.035),
    ("potts", "masking"): (0.037,),
    ("gh", "em"): (0.062, 0.064),
    ("gh", "masking"): (0.067,),
    ("gh", "abc"): (0.097, 0.107),
}
EM_OVER_MAP = {"gp": 1.05, "gh": 1.10}


def rebuild_study(study: stored.StoredStudy) -> None:
    """Resumes after a kill, and replaces the stored file only once it is whole."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    checkpoint = cache_folder() / f"{study.name}.checkpoint"
    design = Design.choose(study.model, study.methods, study.gaps, stored.SEED, study.missing, study.law)
    run_study(design, study.n, None, checkpoint, silent)
    header, entries = read_journal(checkpoint)
    write_journal(study.path, header, sorted(entries, key=lambda entry: entry["batch"]))
    checkpoint.unlink()


def rebuild_ensembles() -> None:
    results = [
        ensemble_experiment(name, stored.SEED, silent) for name in Exponential().training.architectures
    ]
    write_journal(stored.ENSEMBLES, {"kind": "ensembles", "seed": stored.SEED}, results)


def rebuild() -> None:
    for study in stored.TABLES + stored.FRACTIONS:
        print(f"Rebuilding {study.name}", flush=True)
        rebuild_study(study)
    rebuild_ensembles()


def _table(study: stored.StoredStudy, fits: pd.DataFrame, judged: bool) -> str:
    model, rows = MODELS[study.model], []
    scores = score(model, fits).set_index(["gaps", "method"])
    for (gaps, method), row in scores.iterrows():
        limits = dict(zip(study.gaps, TARGETS.get((study.name, method), ()), strict=False))
        target = ""
        if judged and gaps in limits:
            target, met = f"≤ {limits[gaps]}", row["rmse"] <= limits[gaps]
            if method == "em" and study.name in EM_OVER_MAP:
                ratio = row["rmse"] / scores.loc[(gaps, "map"), "rmse"]
                target += f"; {ratio:.2f} × MAP (≤ {EM_OVER_MAP[study.name]})"
                met &= ratio <= EM_OVER_MAP[study.name]
            target += f": {verdict(met)}"
        parts = " ".join(f"{row[f'rmse_{name}']:.3f}" for name in model.prior.names)
        theirs = stored.quoted(model.name, method, gaps) or ""
        error = f"{row['rmse']:.4f} ± {row['rmse_error']:.4f}"
        rows.append(
            [
                gaps,
                NAMES[method],
                error,
                theirs,
                f"{row['median_error']:.4f}",
                parts,
                seconds(row["seconds"]),
                target,
            ]
        )
    each = "RMSE of " + " ".join(p.label for p in model.parameters)
    return markdown(
        ["Gaps", "Method", "RMSE", "Paper (quoted)", "Median error", each, "Time per fit", "Target"], rows
    )


def accuracy() -> str:
    parts = []
    for study in stored.TABLES:
        model, fits = MODELS[study.model], study.load()[1]
        subsets = {name: fits[kept] for name, kept in model.experiment.subsets(truth_of(model, fits)).items()}
        cases = subsets | {model.experiment.laws[study.law] if study.law else "all cases": fits}
        for rank, (name, own) in enumerate(cases.items()):
            parts += [
                f"**`{model.name}`, {name}** ({own['dataset'].nunique()} data sets)",
                _table(study, own, rank == 0),
            ]
    rows = [
        [r["architecture"], f"{r['weights']:,}", *(f"{r['by_size'][k]:.4f}" for k in (0, 4, 9))]
        for r in stored.stored_ensembles()
    ]
    parts += ["**Ensembles**: exponential covariance, 16 × 16, 1000 complete fields"]
    return "\n\n".join(
        [*parts, markdown(["Architecture", "Weights", "RMSE of one", "Of five", "Of ten"], rows)]
    )
