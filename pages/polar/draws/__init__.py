"""Two ways to try the sampler of ice: painting gaps for it, and telling its draws from the real thing."""
