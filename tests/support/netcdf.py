"""NetCDF files, written as producers write them."""

import netCDF4
import numpy as np
import pytest


@pytest.fixture
def write_netcdf(tmp_path):
    """Write stored values as they are. Each variable is (dims, values) or (dims, values, attrs)."""

    def write(variables, kind="NETCDF4", unlimited=(), **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        with netCDF4.Dataset(path, "w", format=kind) as file:
            for name, (dims, values, *rest) in variables.items():
                dims, values, attrs = dims.split(), np.asarray(values), dict(*rest)
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, None if dim in unlimited else size)
                fill = attrs.pop("_FillValue", None)
                variable = file.createVariable(name, values.dtype, dims, fill_value=fill, **options)
                variable.set_auto_maskandscale(False)
                variable.setncatts(attrs)
                variable[...] = values
        return path

    return write
