"""From a field with gaps to an answer: a region's mean through time, a trend, or a map of parameters.

`series` and `trend` are sinks for the filling's runner, and keep running totals, never draws.
"""
