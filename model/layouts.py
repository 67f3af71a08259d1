"""Element positions, in wavelengths. Elements are numbered with x running fastest.

Each function returns isotropic elements; `dataclasses.replace` sets the rest of a `ModelArray`.
"""

from collections.abc import Sequence

import numpy as np

from .arrays.model_array import ModelArray, check_count
from .directions import frames, spherical
from .errors import InputError
from .units import Reals

__all__ = ["arc", "circle", "cone", "cylinder", "grid", "line", "rings", "sphere", "triangular"]


def centred(count: int) -> Reals:
    """Steps of 1 about the origin."""
    return np.arange(count) - (count - 1) / 2


def _flat(x: Reals, y: Reals) -> ModelArray:
    x, y = np.broadcast_arrays(x, y)
    return ModelArray(np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=1))


def line(count: int, spacing_wl: float = 0.5) -> ModelArray:
    """Lay out an equally spaced line along x.

    Parameters
    ----------
    count
        How many elements.
    spacing_wl
        The distance between neighbours.

    Returns
    -------
    ModelArray
        Isotropic elements, centred on the origin.
    """
    return grid((count, 1), spacing_wl)


def grid(count: tuple[int, int], spacing_wl: float | tuple[float, float] = 0.5) -> ModelArray:
    """Lay out a rectangular grid in the xy plane.

    Parameters
    ----------
    count
        How many elements along x, and along y.
    spacing_wl
        The distance between neighbours: one for both axes, or (along x, along y).

    Returns
    -------
    ModelArray
        Isotropic elements, centred on the origin.
    """
    check_count(count[0] * count[1])
    along_x, along_y = np.broadcast_to(spacing_wl, 2)
    return _flat(centred(count[0]) * along_x, centred(count[1])[:, None] * along_y)


def triangular(count: tuple[int, int], spacing_wl: float | tuple[float, float] = 0.5) -> ModelArray:
    """Lay out a grid in the xy plane, with every second row shifted by half a step.

    Parameters
    ----------
    count
        How many elements in a row along x, and how many rows.
    spacing_wl
        One distance between neighbours, which makes it equilateral, or (along a row, between rows).

    Returns
    -------
    ModelArray
        Isotropic elements, centred on the origin.
    """
    check_count(count[0] * count[1])
    along_x, along_y = spacing_wl * np.array([1, 1 if np.ndim(spacing_wl) else 3**0.5 / 2])
    x = (centred(count[0]) + np.arange(count[1])[:, None] % 2 / 2) * along_x
    return _flat(x - x.mean(), centred(count[1])[:, None] * along_y)


def circle(count: int, radius_wl: float) -> ModelArray:
    """Lay out one ring in the xy plane, from +x towards +y.

    Parameters
    ----------
    count
        How many elements.
    radius_wl
        The ring's radius.

    Returns
    -------
    ModelArray
        Isotropic elements round the origin, all facing +z.
    """
    return rings([radius_wl], [count])


def rings(radii_wl: Sequence[float], counts: Sequence[int] | None = None) -> ModelArray:
    """Lay out concentric rings in the xy plane, each from +x towards +y.

    Parameters
    ----------
    radii_wl
        The radius of each ring.
    counts
        How many elements each has. By default ring m, counted from 1, has 4m.

    Returns
    -------
    ModelArray
        Isotropic elements round the origin, ring by ring, all facing +z.
    """
    counts = range(4, 4 * len(radii_wl) + 1, 4) if counts is None else counts
    if len(counts) != len(radii_wl):
        raise InputError(f"{len(counts)} counts do not match {len(radii_wl)} radii")
    check_count(sum(counts))
    phi = np.concatenate([2 * np.pi * np.arange(count) / count for count in counts])
    radius = np.repeat(radii_wl, counts)
    return _flat(radius * np.cos(phi), radius * np.sin(phi))


def arc(count: int, radius_wl: float, spacing_wl: float = 0.5) -> ModelArray:
    """Lay out an arc in the xz plane, round the origin and centred on +z.

    Parameters
    ----------
    count
        How many elements.
    radius_wl
        The arc's radius.
    spacing_wl
        The distance between neighbours, along the arc.

    Returns
    -------
    ModelArray
        Isotropic elements, each turned to face outwards.

    Raises
    ------
    InputError
        If the elements do not fit round the circle.
    """
    return cylinder((count, 1), radius_wl, spacing_wl)


def cylinder(
    count: tuple[int, int], radius_wl: float, spacing_wl: float | tuple[float, float] = 0.5
) -> ModelArray:
    """Lay out arcs that are stacked along y, the cylinder's axis. They are centred on +z.

    Parameters
    ----------
    count
        How many elements round the axis, and along it.
    radius_wl
        The cylinder's radius.
    spacing_wl
        The distance between neighbours on the surface: one for both, or (round the axis, along it).

    Returns
    -------
    ModelArray
        Isotropic elements, each turned to face outwards.

    Raises
    ------
    InputError
        If the elements do not fit round the cylinder.
    """
    check_count(count[0] * count[1])
    around, along = np.broadcast_to(spacing_wl, 2)
    if count[0] * around > 2 * np.pi * radius_wl * (1 + 1e-9):
        raise InputError(
            f"{count[0]} elements {around:g} λ apart do not fit round a radius of {radius_wl:g} λ: "
            f"it takes at least {count[0] * around / (2 * np.pi):.4g} λ"
        )
    normals = spherical(np.degrees(np.tile(centred(count[0]), count[1]) * around / radius_wl), 0)
    positions = radius_wl * normals
    positions[:, 1] = np.repeat(centred(count[1]) * along, count[0])
    return ModelArray(positions, rotations=frames(normals))


def cone(count: int, half_angle_deg: float, spacing_wl: float = 0.5) -> ModelArray:
    """Lay out rings down a cone whose apex points to +z. The apex itself has no element.

    Parameters
    ----------
    count
        How many rings. Each holds as many elements as the spacing allows.
    half_angle_deg
        The angle between the cone's axis and its side.
    spacing_wl
        The distance between rings down the side, and the least step round a ring.

    Returns
    -------
    ModelArray
        Isotropic elements, each turned to face outwards.
    """
    half = np.radians(half_angle_deg)
    check_count(count)
    slant = spacing_wl * np.arange(1, count + 1)
    counts = np.maximum(2 * np.pi * slant * np.sin(half) / spacing_wl + 1e-9, 1).astype(int)
    positions = rings(list(slant * np.sin(half)), counts.tolist()).positions_wl
    height = np.repeat(-slant * np.cos(half), counts)
    positions[:, 2] = height - height.mean()
    phi_deg = np.degrees(np.arctan2(positions[:, 1], positions[:, 0]))
    return ModelArray(positions, rotations=frames(spherical(90 - half_angle_deg, phi_deg)))


def sphere(count: int, radius_wl: float, half_angle_deg: float = 180) -> ModelArray:
    """Lay out a Fibonacci spiral over a sphere, or over its cap round +z.

    Parameters
    ----------
    count
        How many elements.
    radius_wl
        The sphere's radius, about the origin.
    half_angle_deg
        The θ of the cap's rim. 180 is the whole sphere.

    Returns
    -------
    ModelArray
        Isotropic elements, each turned to face outwards.
    """
    check_count(count)
    index = np.arange(count)
    height = 1 - (1 - np.cos(np.radians(half_angle_deg))) * (index + 0.5) / count
    normals = spherical(np.degrees(np.arccos(height)), index * 180 * (3 - 5**0.5))
    return ModelArray(radius_wl * normals, rotations=frames(normals))
