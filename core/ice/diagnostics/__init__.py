"""What the draws of ice show.

The `pipeline` fills each ice year once, and hands every day's joint draws to `amounts`, `dates` and
`polynyas`. What they find is a `year`, which is kept on disk. The calls and the pages read only those.
"""
