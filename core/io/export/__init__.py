"""Results as CF NetCDF, GeoTIFF and CSV."""

from .dataset import filled_dataset, like_input
from .netcdf import netcdf_bytes
from .text import csv_bytes, safe_name
from .write import KINDS, file_bytes, kind_of, require_exportable, write, write_pieces

__all__ = [
    "KINDS",
    "csv_bytes",
    "file_bytes",
    "filled_dataset",
    "kind_of",
    "like_input",
    "netcdf_bytes",
    "require_exportable",
    "safe_name",
    "write",
    "write_pieces",
]
