"""Open any input as a lazy Dataset, with the reader that its content calls for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import xarray as xr

from ..base.errors import InputError
from .compressed import is_zip, unpacked
from .files import InputFile, Location, Upload, input_file, is_zarr, require_location
from .grib.messages import is_grib
from .in_memory import InMemory, from_xarray
from .netcdf.reader import is_netcdf, open_netcdf
from .nsidc.flat_binary import is_flat_binary, open_flat_binary
from .options import SHEET, ReadOptions
from .raster.geotiff import is_tiff, open_tiff
from .raster.npy import is_npy, open_npy
from .raster.zarr_store import open_zarr

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": ("an old Excel workbook", "Save it as .xlsx or CSV"),
    b"\x1f\x9d": ("compressed as .Z", "Unpack it first"),
    b"\x0e\x03\x13\x01": ("HDF4", "Convert it to NetCDF or GeoTIFF"),
    b"\x89PNG": ("a PNG picture", "Give the data behind it"),
    b"\xff\xd8\xff": ("a JPEG picture", "Give the data behind it"),
    b"version https://git-lfs": ("a Git LFS pointer", "Fetch the file that it points to"),
    **{bytes([0x80, protocol]): ("a pickle", "Save the array with numpy.save") for protocol in range(2, 6)},
}


def _by_content(source: InputFile, options: ReadOptions, stack: ExitStack) -> xr.Dataset:
    """The larger readers are imported late, which spares other files the wait."""
    if not len(source.content):
        raise InputError(f"{source.name} is empty. Download or save it again.")
    for signature, (kind, remedy) in _OTHER_FORMATS.items():
        if source.content[: len(signature)] == signature:
            raise InputError(f"{source.name} is {kind}, which Polynya does not read. {remedy}.")
    if is_zip(source):
        from .text.workbook import open_workbook

        return open_workbook(source, options)
    if is_npy(source) or is_flat_binary(source):
        return open_npy(source) if is_npy(source) else open_flat_binary(source)
    if is_tiff(source) or is_netcdf(source):
        return stack.enter_context(open_tiff(source) if is_tiff(source) else open_netcdf(source))
    if is_grib(source):
        from .grib.variables import open_grib

        return open_grib(source)
    from .text.table import open_text

    return open_text(source, options)


@contextmanager
def open_dataset(path: Location, options: ReadOptions) -> Iterator[xr.Dataset]:
    require_location(path)
    with ExitStack() as stack:
        if isinstance(path, InMemory) and path.data is not None:
            dataset = from_xarray(path.name, path.data)
        elif not isinstance(path, Upload) and is_zarr(path):
            dataset = open_zarr(Path(path).expanduser())
        else:
            source = unpacked(input_file(path))
            dataset = _by_content(source, options, stack)
            dataset.encoding["notes"] += source.notes
        name = dataset.encoding["source"]
        if SHEET in options.select and "sheets" not in dataset.encoding:
            raise InputError(f"{name} is not a workbook, so it has no sheet to select.")
        if options.of_sites and not dataset.encoding.get("sites"):
            raise InputError(
                f"cell and like are for a table of sites, with columns x and y, or lon and lat, and {name} "
                "is not one. Name its columns so, or give a Dataset as .to_dataframe(), or leave them out."
            )
        yield dataset
