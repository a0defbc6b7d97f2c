"""The polar seas, and the names that go on a map."""

import re
from dataclasses import dataclass

import numpy as np
import shapely

from ..base.errors import InputError, require_choice
from ..grid.field import Array

WHOLE, PAPER_BOX = "whole", "archipelago"
PAPER_BOX_WINDOW = np.s_[249:350, 63:124]  # of NSIDC's 25 km north grid

Outline = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Region:
    """`outline` is longitudes and latitudes. Where it runs over land, the coast gives the shape."""

    title: str
    hemisphere: str | None
    outline: Outline = ()


def _sector(west: float, east: float) -> Outline:
    return (west, -45), (east, -45), (east, -90), (west, -90)


# A cell belongs to the first sea that holds it, so that seas never overlap.
# fmt: off
REGIONS = {
    WHOLE: Region("Whole domain", None),
    "beaufort": Region("Beaufort and Chukchi Seas", "north", (
        (-180, 67), (-170, 66), (-160, 65.6), (-128, 68), (-128, 70.5), (-124, 72), (-123, 74.3),
        (-122.5, 76.1), (-122.5, 80), (-180, 80),
    )),
    "siberian": Region("Laptev and East Siberian Seas", "north", (
        (180, 67), (180, 80), (96, 80), (100, 79), (104, 77.7), (100, 72), (130, 68), (160, 67),
    )),
    "barents": Region("Barents and Kara Seas", "north", (
        (96, 80), (100, 79), (104, 77.7), (100, 72), (80, 65), (40, 62), (30, 66), (20, 69.5), (16.5, 76.6),
        (16.5, 80), (47, 80.5), (60, 81), (96, 81),
    )),
    "greenland": Region("Greenland Sea", "north", (
        (16.5, 80), (16.5, 76.6), (20, 69.5), (-15, 65), (-30, 57), (-44, 57), (-44, 60), (-42, 72),
        (-30, 80), (-15, 81.4),
    )),
    "baffin": Region("Baffin Bay and Labrador Sea", "north", (
        (-44, 44), (-44, 60), (-42, 72), (-55, 81.5), (-62, 82.2), (-75, 80.5), (-80, 78.5), (-81, 75.3),
        (-79, 73.3), (-78, 71), (-72, 69.5), (-68, 66.8), (-69.5, 64), (-66, 62), (-64.7, 60.3), (-66, 56),
        (-72, 47), (-64, 44),
    )),
    "hudson": Region("Hudson Bay", "north", (
        (-64.7, 60.3), (-66, 62), (-69.5, 64), (-68, 66.8), (-72, 69.5), (-78, 71), (-84, 70), (-85, 67.5),
        (-96, 65), (-96, 56), (-80, 50), (-66, 56),
    )),
    "canadian": Region("Canadian Archipelago", "north", (
        (-128, 68), (-128, 70.5), (-124, 72), (-123, 74.3), (-122.5, 76.1), (-116, 77.5), (-105, 79.3),
        (-95, 81.3), (-80, 82.8), (-70, 82.8), (-62, 82.2), (-62, 65), (-115, 65),
    )),
    "central": Region("Central Arctic", "north", (
        (-180, 80), (-122.5, 80), (-122.5, 76), (-90, 76), (-90, 80), (180, 80), (180, 90), (-180, 90),
    )),
    "bering": Region("Bering Sea", "north", (
        (-198, 56), (-188, 52.5), (-177, 51.5), (-165, 54.3), (-156, 58), (-156, 66), (-180, 67), (-192, 63),
    )),
    "okhotsk": Region("Sea of Okhotsk", "north", (
        (142, 44), (146, 43.5), (156.7, 51), (159, 56), (167, 63), (150, 62), (133, 55), (140, 52.3),
        (142.5, 52.3), (142, 46),
    )),
    PAPER_BOX: Region("The paper's Archipelago box", "north"),
    "weddell": Region("Weddell Sea", "south", (
        (-60, -45), (20, -45), (20, -90), (-66, -90), (-66, -69), (-64, -66), (-60, -64),
    )),
    "indian": Region("Indian Ocean", "south", _sector(20, 90)),
    "pacific": Region("West Pacific Ocean", "south", _sector(90, 160)),
    "ross": Region("Ross Sea", "south", _sector(160, 230)),
    "amundsen": Region("Bellingshausen and Amundsen Seas", "south", _sector(-130, -60)),
}

# Longitude, latitude and name.
SEAS = (
    (-142, 73, "Beaufort\nSea"), (-169, 70, "Chukchi\nSea"), (160, 73, "East Siberian\nSea"),
    (126, 76, "Laptev\nSea"), (72, 75.5, "Kara\nSea"), (38, 73.5, "Barents\nSea"), (-5, 74, "Greenland\nSea"),
    (-66, 73, "Baffin\nBay"), (-86, 59.5, "Hudson\nBay"), (-54, 58, "Labrador\nSea"),
    (-178, 58, "Bering\nSea"), (149, 55, "Sea of\nOkhotsk"), (2, 67, "Norwegian\nSea"),
    (-42, -71, "Weddell\nSea"), (-175, -73, "Ross\nSea"), (-115, -70.5, "Amundsen\nSea"),
    (-84, -68, "Bellingshausen\nSea"), (60, -61, "Indian Ocean"), (125, -60.5, "West Pacific\nOcean"),
)
LANDS = (
    (-41, 74, "Greenland"), (-152, 66.5, "Alaska"), (-114, 64, "Canada"), (118, 67, "Siberia"),
    (24, 67.3, "Lapland"), (-18.5, 64.8, "Iceland"), (70, -82, "Antarctica"),
)
# fmt: on


def regions_of(hemisphere: str | None) -> list[str]:
    return [name for name, region in REGIONS.items() if region.hemisphere in (None, hemisphere)]


def require_region(name: str, hemisphere: str | None) -> str:
    for key, region in REGIONS.items():
        if name not in list(REGIONS) and name in re.findall(r"(\w+) (?:and|seas)", region.title.lower()):
            raise InputError(f"The region {name} is part of {key}: {region.title}. Choose that.")
    region = REGIONS[require_choice("region", name, REGIONS)]
    if name not in regions_of(hemisphere):
        raise InputError(
            f"The region {name} is on NSIDC's 25 km {region.hemisphere} grid, and these data are not. "
            f"Choose one of: {', '.join(regions_of(hemisphere))}."
        )
    return name


def sea_of(lon: Array, lat: Array) -> Array:
    """For each place, the index in `REGIONS` of its sea, or 0."""
    found = np.zeros(lon.shape, np.int8)
    for index, region in enumerate(REGIONS.values()):
        if region.outline:
            shape = shapely.Polygon(region.outline)
            for turn in (-360, 0, 360):
                found[(found == 0) & shapely.intersects_xy(shape, lon + turn, lat)] = index
    return found
