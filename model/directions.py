"""Directions are unit vectors, one to a row. Boresight is +z."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .units import Mask, Reals

__all__ = ["angle_of", "cut", "from_az_el", "from_uv", "phi_of", "spherical", "theta_of"]

Directions = Reals
Bearing = float | tuple[float, float]
"""A signed angle in the φ = 0 cut, or (θ, φ), in degrees."""

BORESIGHT = np.array([0.0, 0.0, 1.0])

_ROUNDING = 0.05  # of the squared length, so that a typed (0.7, 0, 0.7) still passes


def spherical(theta_deg: ArrayLike, phi_deg: ArrayLike) -> Directions:
    """Make directions from spherical angles. The two arguments broadcast against each other.

    Parameters
    ----------
    theta_deg
        θ, the angle from boresight.
    phi_deg
        φ, the angle round boresight from +x towards +y.

    Returns
    -------
    ndarray
        Unit vectors, (..., 3).
    """
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    sine = np.sin(theta)
    parts = np.broadcast_arrays(sine * np.cos(phi), sine * np.sin(phi), np.cos(theta))
    return np.stack(parts, axis=-1)


def cut(angle_deg: ArrayLike) -> Directions:
    """Make directions in the φ = 0 cut, which is the xz plane.

    Parameters
    ----------
    angle_deg
        Signed angles from +z towards +x.

    Returns
    -------
    ndarray
        Unit vectors, (..., 3).
    """
    return spherical(angle_deg, 0.0)


def from_az_el(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Directions:
    """Make directions from azimuth and elevation. The two broadcast against each other.

    Parameters
    ----------
    azimuth_deg
        The signed angle from +z towards +x.
    elevation_deg
        The angle by which that direction is then raised towards +y.

    Returns
    -------
    ndarray
        Unit vectors, (..., 3).
    """
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)], axis=-1)


def from_uv(u: ArrayLike, v: ArrayLike) -> Directions:
    """Make forward directions from their direction cosines.

    Parameters
    ----------
    u, v
        sin θ cos φ and sin θ sin φ. They broadcast against each other. Points outside the unit
        circle fall on the horizon.

    Returns
    -------
    ndarray
        Unit vectors, (..., 3).
    """
    u, v = np.broadcast_arrays(u, v)
    radius = np.hypot(u, v)
    scale = np.maximum(radius, 1)
    return np.stack([u / scale, v / scale, np.sqrt(np.maximum(1 - radius**2, 0))], axis=-1)


def unit_rows(directions: ArrayLike) -> Directions:
    """The same directions, one to a row. Anything else, such as a list of angles, is refused."""
    try:
        rows = np.asarray(directions, float).reshape(-1, 3)
    except (TypeError, ValueError):
        rows = None
    if rows is None or (np.abs(np.einsum("ij,ij->i", rows, rows) - 1) > _ROUNDING).any():
        raise InputError(
            "directions should be unit vectors (x, y, z), one to a row: make them from angles "
            "with directions.cut(angles_deg) or directions.spherical(theta_deg, phi_deg)"
        )
    return rows


def toward(bearing: Bearing) -> Directions:
    return spherical(*bearing) if isinstance(bearing, tuple) else cut(bearing)


def angle_of(directions: Directions) -> Reals:
    """Give each direction's signed angle from +z towards +x: its azimuth, if it is off the cut.

    Parameters
    ----------
    directions
        Unit vectors, (..., 3).

    Returns
    -------
    ndarray
        Degrees, from −180 to 180.
    """
    return np.degrees(np.arctan2(directions[..., 0], directions[..., 2]))


def theta_of(directions: Directions) -> Reals:
    """Give each direction's θ, the angle from boresight.

    Parameters
    ----------
    directions
        Unit vectors, (..., 3).

    Returns
    -------
    ndarray
        Degrees, from 0 to 180.
    """
    sine = np.hypot(directions[..., 0], directions[..., 1])
    return np.degrees(np.arctan2(sine, directions[..., 2]))


def phi_of(directions: Directions) -> Reals:
    """Give each direction's φ, the angle round boresight from +x towards +y.

    Parameters
    ----------
    directions
        Unit vectors, (..., 3).

    Returns
    -------
    ndarray
        Degrees, from −180 to 180.
    """
    return np.degrees(np.arctan2(directions[..., 1], directions[..., 0]))


def in_cut(directions: Directions) -> Mask:
    return np.abs(directions[..., 1]) < 1e-9


def separation_deg(a: Directions, b: Directions) -> Reals:
    chord = np.linalg.norm(a - b, axis=-1)
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))


def frames(normals: Directions) -> Reals:
    """The shortest rotations that take +z to each normal; their columns are the new x, y and z.

    The first two columns are also the polarisation vectors of Ludwig's third definition.
    """
    x, y, z = np.moveaxis(normals, -1, 0)
    behind = z < -1 + 1e-12  # no shortest rotation there: turn about y
    k = 1 / np.where(behind, 1, 1 + z)
    first = np.stack([np.where(behind, -1, 1 - k * x * x), -k * x * y, -x], axis=-1)
    second = np.stack([-k * x * y, 1 - k * y * y, -y], axis=-1)
    return np.stack([first, second, normals], axis=-1)


def describe(bearing: Bearing) -> str:
    if isinstance(bearing, tuple):
        return f"θ = {bearing[0]:g}°, φ = {bearing[1]:g}°"
    return f"{bearing:g}°"
