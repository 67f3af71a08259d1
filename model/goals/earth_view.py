"""The Earth as a geostationary satellite sees it (Landeros-Ayala et al., 2003, eqs. 2 to 14)."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..units import Mask, Reals

_ORBIT_RADII = 42_164.17 / 6378.137  # the orbit's radius in Earth radii


@dataclass(frozen=True)
class View:
    """An antenna at longitude `slot_deg`, aimed at a longitude and latitude on a spherical Earth.

    u grows to the east and v to the north, as on a map.

    >>> View(0, (0, 0)).uv(np.array([[0, 45]])).round(4)
    array([[0.    , 0.1189]])
    """

    slot_deg: float
    aim_deg: tuple[float, float]

    @classmethod
    def centred(cls, slot_deg: float, places_deg: Reals) -> "View":
        """The view that is aimed at the middle of these places, as the satellite sees them."""
        sights = _sights(slot_deg, places_deg)
        u, v = (sights.min(axis=0) + sights.max(axis=0))[:2] / 2
        w = np.sqrt(1 - u**2 - v**2)
        distance = _ORBIT_RADII * w - np.sqrt(1 - _ORBIT_RADII**2 * (1 - w**2))
        east_deg = np.degrees(np.arctan2(distance * u, _ORBIT_RADII - distance * w))
        latitude_deg = np.degrees(np.arcsin(distance * v))
        return cls(slot_deg, (float(east_of(0, slot_deg + east_deg)), float(latitude_deg)))

    def sees(self, places_deg: Reals) -> Mask:
        """Which places lie this side of the Earth's edge."""
        return _surface(self.slot_deg, places_deg)[:, 2] >= 1 / _ORBIT_RADII

    def uv(self, places_deg: Reals) -> Reals:
        """Rows of (u, v) for rows of longitude and latitude."""
        boresight = _sights(self.slot_deg, np.array([self.aim_deg]))[0]
        east = np.cross([0, 1, 0], boresight)
        east /= np.linalg.norm(east)
        return _sights(self.slot_deg, places_deg) @ np.stack([east, np.cross(boresight, east)], 1)


def east_of(slot_deg: float, longitude_deg: Reals) -> Reals:
    """How far east of the slot a longitude lies, from −180° to 180°."""
    return (longitude_deg - slot_deg + 180) % 360 - 180


def _surface(slot_deg: float, places_deg: Reals) -> Reals:
    """Places from the Earth's centre, in its radii: east, north and towards the satellite."""
    east, north = np.radians(places_deg - [slot_deg, 0]).T
    return np.stack([np.cos(north) * np.sin(east), np.sin(north), np.cos(north) * np.cos(east)], 1)


def _sights(slot_deg: float, places_deg: Reals) -> Reals:
    """Unit vectors from the satellite to places: east, north and towards the Earth's centre."""
    east, north, height = _surface(slot_deg, places_deg).T
    if height.min() < 1 / _ORBIT_RADII:
        longitude, latitude = places_deg[height.argmin()]
        raise InputError(
            f"longitude {east_of(0, longitude):.4g}°, latitude {latitude:.4g}° is beyond the "
            f"Earth's edge as seen from the slot at {slot_deg:g}°: move the slot, or trim the "
            "outline (longitude comes first, and west is negative)"
        )
    sights = np.stack([east, north, _ORBIT_RADII - height], 1)
    return sights / np.linalg.norm(sights, axis=1, keepdims=True)
