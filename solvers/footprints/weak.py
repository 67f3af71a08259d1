"""Holding weights to a dynamic range: the ratio of the largest amplitude to the least not zero."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...model.support.toml_tables import Number
from ...model.units import Complexes, amplitude

DynamicRange = Annotated[Number, Field(ge=0, le=200)]


def remove_weak(weights: Complexes, below_db: float) -> Complexes:
    """With zeros in place of the weights that lie more than `below_db` under the largest."""
    sizes = np.abs(weights)
    return np.where(sizes * amplitude(below_db) >= sizes.max(), weights, 0)


def clip_range(weights: Complexes, range_db: float | None) -> Complexes:
    """With the weak weights raised, at their own phases, to `range_db` under the largest."""
    if range_db is None:
        return weights
    sizes = np.abs(weights)
    return sizes.clip(sizes.max() / amplitude(range_db)) * np.exp(1j * np.angle(weights))


def limit_range(weights: Complexes, range_db: float | None, raised_db: float) -> Complexes:
    """Raise the weights that are up to `raised_db` too weak, and remove the weaker ones.

    >>> limit_range(np.array([10, -2, 0.8, 0.1]), 20, 6).real
    array([10., -2.,  1.,  0.])
    """
    if range_db is None:
        return weights
    kept = remove_weak(weights, range_db + raised_db)
    return np.where(kept != 0, clip_range(kept, range_db), 0)
