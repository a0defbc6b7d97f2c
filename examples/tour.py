# %% [markdown]
# # A tour of Polynya
#
# Run it as a script, or cell by cell in an editor that knows `# %%`. All data here are simulated.

# %% Simulate a field, and hide a block of it. NaN means missing.
import tempfile
from pathlib import Path

import numpy as np

import polynya

truth = {"tau": 0.4, "rho": 0.15}
complete = polynya.simulate("gp", truth, seed=1)
field = complete.copy()
field[:30, 30:] = np.nan

# %% Three estimators. Masking trained on random gaps, so the block misleads it.
for method in ("masking", "em", "map"):
    print(polynya.fit(field, "gp", method=method, seed=1))

# %% Neural EM's iterates. The estimate is their mean after the burn-in.
fit = polynya.fit(field, "gp", seed=1)
print(fit.trace.round(3), fit.converged, fit.warnings)

# %% How sure is the estimate? Refit to simulations that have the same gaps.
print(fit.bootstrap(50, seed=2).quantile([0.025, 0.975]).round(3))

# %% Fill the block, and check the 95% intervals against the hidden truth.
low, high = np.quantile(fit.impute(200, seed=3), [0.025, 0.975], axis=0)
covered = np.mean(((low <= complete) & (complete <= high))[np.isnan(field)])
print(f"The intervals hold {covered:.0%} of the hidden cells.")

# %% One field proves little. A study repeats the comparison over the prior.
fits = polynya.study("gp", methods=["masking", "em"], gaps=["random", "block"], n=20)
fits["error"] = (fits["tau"] - fits["true_tau"]).abs()
print(fits.pivot_table("error", "gaps", "method").round(3))

# %% A fit saves with its field, and opens again.
with tempfile.TemporaryDirectory() as folder:
    fit.save(Path(folder) / "block.fit")
    print(polynya.load(Path(folder) / "block.fit"))
