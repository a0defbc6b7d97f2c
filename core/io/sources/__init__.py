"""Where fields come from: files, arrays in memory and Dask arrays alike.

A `Source` has a `shape` (frame, y, x), and `read(region)` gives that part as a cube: a DataArray (time, y, x)
as `polynya.read` gives it, with the domain and any other layers as coordinates.
"""
