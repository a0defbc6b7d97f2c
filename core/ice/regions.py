"""The polar seas, and the names that go on a map."""

from dataclasses import dataclass

import numpy as np
import shapely

from ..base.errors import InputError, require_choice
from ..grid.field import Array

WHOLE, PAPER_BOX = "whole", "archipelago"
PAPER_BOX_WINDOW = np.s_[249:350, 63:124]  # of NSIDC's 25 km north grid

Outline = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Sea:
    """`outline` is longitudes and latitudes. Where it runs over land, the coast gives the shape."""

    title: str
    hemisphere: str | None
    outline: Outline = ()
    parts: tuple[str, ...] = ()  # the seas that it joins


def _sector(west: float, east: float) -> Outline:
    return (west, -45), (east, -45), (east, -90), (west, -90)


# The north has the seas of NSIDC's regional table. A cell belongs to the first sea that holds it.
# fmt: off
REGIONS = {
    WHOLE: Sea("Whole domain", None),
    "beaufort": Sea("Beaufort Sea", "north", (
        (-155, 68), (-127, 68), (-127, 70), (-124, 72.5), (-122, 75.7), (-118, 77.4), (-130, 78.8),
        (-145, 79.2), (-155.7, 79),
    )),
    "chukchi": Sea("Chukchi Sea", "north", (
        (-179.5, 67), (-171, 65.6), (-155, 65.6), (-155.7, 79), (-172, 79.5), (-176, 74.2), (-179, 70.3),
    )),
    "east-siberian": Sea("East Siberian Sea", "north", (
        (143, 67), (185, 67), (188, 79.4), (173, 80.6), (160, 81.2), (142, 81.2), (143, 77),
    )),
    "laptev": Sea("Laptev Sea", "north", (
        (143, 68), (143, 81.3), (125, 81.9), (103, 81.7), (95, 80.8), (99, 79), (103, 77.7), (100, 70),
    )),
    "kara": Sea("Kara Sea", "north", (
        (104, 65), (104, 78), (95, 81), (83, 81.6), (75, 81.1), (62, 81), (67.5, 76.7), (58, 74.5),
        (54, 72.3), (57, 70.6), (66, 68), (62, 65),
    )),
    "barents": Sea("Barents Sea", "north", (
        (70, 66), (70, 80), (53, 80.8), (43, 80.5), (29, 79.9), (17, 79.8), (13, 76.5), (13, 71.5),
        (14, 68.5), (28, 68), (35, 62),
    )),
    "greenland": Sea("Greenland Sea", "north", (
        (21, 80.3), (12, 82), (1, 82.5), (-12, 82), (-30, 80), (-45, 70), (-45, 57.3), (-30, 58.8),
        (-15, 61.2), (2, 68.2), (14, 71.4),
    )),
    "st-lawrence": Sea("Gulf of St. Lawrence", "north", (
        (-53, 43), (-65, 41), (-65.5, 44), (-67, 46), (-72, 46.5), (-66, 51.5), (-56.5, 51.6), (-57.3, 49.5),
        (-54, 48),
    )),
    "hudson": Sea("Hudson Bay", "north", (
        (-64, 60), (-66, 62), (-69.5, 64), (-68, 66.8), (-72, 69.5), (-78, 71), (-84, 70), (-85, 67.5),
        (-96, 65), (-96, 56), (-80, 50), (-66, 56),
    )),
    "baffin": Sea("Baffin Bay", "north", (
        (-45, 43), (-45, 70), (-55, 81), (-62, 81.7), (-75, 80.5), (-80, 78.5), (-79.5, 75), (-77, 73.5),
        (-78, 71), (-70, 62), (-62, 43),
    )),
    "canadian": Sea("Canadian Archipelago", "north", (
        (-128, 65), (-128, 74), (-118, 77.4), (-109, 78.3), (-98, 79), (-92, 81), (-76, 81.7), (-70, 65),
    )),
    "central": Sea("Central Arctic", "north", ((-180, 76), (180, 76), (180, 90), (-180, 90))),
    "bering": Sea("Bering Sea", "north", (
        (-199, 56.5), (-188, 53), (-177, 51.6), (-165, 54.3), (-156, 58), (-156, 66), (-180, 67), (-192, 63),
        (-198.5, 59),
    )),
    "okhotsk": Sea("Sea of Okhotsk", "north", (
        (128, 38), (141, 41.5), (146, 43.8), (156.7, 50.5), (159, 56), (167, 63), (150, 62), (130, 55),
    )),
    PAPER_BOX: Sea("The paper's Archipelago box", "north"),
    "weddell": Sea("Weddell Sea", "south", (
        (-60, -45), (20, -45), (20, -90), (-66, -90), (-66, -69), (-64, -66), (-60, -64),
    )),
    "indian": Sea("Indian Ocean", "south", _sector(20, 90)),
    "pacific": Sea("West Pacific Ocean", "south", _sector(90, 160)),
    "ross": Sea("Ross Sea", "south", _sector(160, 230)),
    "amundsen": Sea("Bellingshausen and Amundsen Seas", "south", _sector(-130, -60)),
    "siberian": Sea("Laptev and East Siberian Seas", "north", parts=("laptev", "east-siberian")),
    "barents-kara": Sea("Barents and Kara Seas", "north", parts=("barents", "kara")),
    "beaufort-chukchi": Sea("Beaufort and Chukchi Seas", "north", parts=("beaufort", "chukchi")),
    "baffin-st-lawrence": Sea("Baffin Bay to the St. Lawrence", "north", parts=("baffin", "st-lawrence")),
}
# What three names meant in records before format 3, and in ice years of format 1.
FORMER_NAMES = {"barents": "barents-kara", "beaufort": "beaufort-chukchi", "baffin": "baffin-st-lawrence"}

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


def seas_of(hemisphere: str | None) -> list[str]:
    return [name for name, sea in REGIONS.items() if sea.outline and sea.hemisphere == hemisphere]


def regions_of(hemisphere: str | None) -> list[str]:
    """Without the pairs of seas."""
    return [WHOLE, *seas_of(hemisphere), *[PAPER_BOX] * (hemisphere == "north")]


def require_region(name: str, hemisphere: str | None) -> str:
    if (own := REGIONS[require_choice("region", name, REGIONS)].hemisphere) not in (None, hemisphere):
        raise InputError(
            f"The region {name} needs a {own} grid, and these data are not on one. "
            f"Choose one of: {', '.join(regions_of(hemisphere))}."
        )
    return name


def sea_of(lon: Array, lat: Array) -> Array:
    """For each place, the index in `REGIONS` of its sea, or 0."""
    found, lon = np.zeros(lon.shape, np.int8), lon % 360
    for index, region in enumerate(REGIONS.values()):
        if region.outline:
            shapely.prepare(shape := shapely.Polygon(region.outline))
            left = (found == 0) & (lat >= shape.bounds[1]) & (lat <= shape.bounds[3])
            holds = [shapely.intersects_xy(shape, lon[left] - turn, lat[left]) for turn in (0, 360)]
            found[left] = index * np.any(holds, axis=0)
    return found
