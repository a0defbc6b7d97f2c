"""Sea ice through the seasons and the years.

A `series` of days is cut into ice years. `passes` fills each once, and hands every day's joint draws to
`amounts`, `dates` and `polynyas`. What they find is a `year`, which is kept on disk. `api` and the pages read
only those.
"""
