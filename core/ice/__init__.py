"""Sea ice: its `data`, the `sampler` that draws its gaps, and the `diagnostics` of those draws."""
