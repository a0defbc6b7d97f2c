"""The law of a day's gaps, learned from real ice by the sampler of `networks/sampler`.

`evidence` is what is known about a day, and `maps` turns it into the network's guides. `law` draws, with the
`noise` that ties one day's draws to the next. `guides` chooses the days that inform one, and
`recipe` hands all this to `fill`.
"""
