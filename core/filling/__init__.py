"""One way to fill: source → plan of pieces → recipe → law → draws → sink.

`plan/` cuts a source into tasks. `run` has each done by `piece`, which asks a `recipe` for a law and draws
from it, and hands the outcomes to a sink. A `filler` is a recipe that was fitted beforehand.
"""
