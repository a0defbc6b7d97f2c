"""A conditional sampler learned from complete fields: Vecchia's approximation, with learned conditionals.

Missing cells are drawn one by one, from coarse to fine. A small network gives each cell's law from 30 cells
that are known by then, from means over its wider surroundings, and from the context.

    support = Support.of(some_values)                        # continuous, counts, labels or bounded
    law = SamplerTrainer(support, settings, seed, device).run(examples)
    layout = GapLayout(known, gaps)                             # (y, x) masks; build it once for a field
    draws = law.draw(layout, values, context, Noise.fresh(layout, m, rng), guides)   # (m, gaps in row order)

`context` is a vector for the whole field, and `guides` are maps (guide, y, x) that are known in the gaps too.
`regressors` are such maps that may differ between draws, and enter linearly. Give all on a scale of about 1.
Only `simulated` and `layers` know of models, and only `network` and the trainers of torch.
"""
