"""The default beamformer, which neither a pointing error nor few snapshots make cancel a signal."""

import numpy as np
from numpy.typing import ArrayLike

from ...model.arrays.base import Array
from ...model.directions import Bearing, toward
from ...model.hardware.excitation import Excitation
from ...model.units import Complexes
from .bearings import Sources, find_sources
from .snapshots import checked, covariance, regular, spread
from .spatial import least_power, mvdr

_UNIT = np.ones(1)


def robust(
    array: Array, snapshots: ArrayLike, beam_deg: Bearing, sources: Sources | None = None
) -> Excitation:
    """Keep a gain of 1 on the source nearest the beam, and reject the others and the noise.

    Two estimates are blended, each by the inverse of the interference that it is expected to let
    through. One rebuilds the covariance without the signal, from the bearings (Gu and Leshem 2012),
    and errs as far as the array's model does. The other inverts the measured covariance within the
    signal subspace (Feldman and Griffiths 1994), and errs as far as the snapshots are few.

    Parameters
    ----------
    array
        The array that took the samples.
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.
    beam_deg
        Roughly where the wanted source is: a signed angle in the φ = 0 cut, or (θ, φ).
    sources
        What `find_sources` found in these snapshots. By default it is called.

    Returns
    -------
    Excitation
        The weights w of the output y = Σ wₙ xₙ. An element that is off has 0.
    """
    x = checked(snapshots, len(array))
    whole = covariance(x)
    sources = sources or find_sources(array, x, near_deg=beam_deg)
    count, noise = len(sources.powers), sources.noise_power
    if not count:
        return mvdr(array, np.eye(len(array)), beam_deg)
    wanted = nearest(sources, beam_deg)
    responses = array.response(sources.directions)[:, array.live]
    if sources.smoothing > 1:  # echoes share a dimension, so the subspace says nothing of each
        return Excitation(spread(_rebuilt(responses, sources, wanted), array))

    powers, vectors = np.linalg.eigh(regular(whole, array.live))
    powers, vectors = powers[-count:], vectors[:, -count:]
    seen = responses @ vectors.conj() @ vectors.T
    cleaned = (vectors * (powers - noise)) @ vectors.conj().T + noise * np.eye(len(vectors))
    measured = least_power(cleaned, seen[[wanted]], _UNIT)

    # What a response has outside the subspace shows how wrong it is, in each dimension.
    outside = np.sum(np.abs(responses - seen) ** 2, axis=1) / (len(vectors) - count)
    errors = outside / np.sum(np.abs(responses) ** 2, axis=1)
    others, signal = np.arange(count) != wanted, sources.powers[wanted]
    by_model = np.sum(errors[others] * sources.powers[others])
    by_data = np.sum(signal / x.shape[1] + errors[wanted] * signal**2 / sources.powers[others])
    trust = by_data / (by_model + by_data) if others.any() else 1
    weights = trust * _rebuilt(seen, sources, wanted) + (1 - trust) * measured
    return Excitation(spread(weights, array))


def nearest(sources: Sources, beam_deg: Bearing) -> int:
    """The index of the source nearest the beam."""
    return int(np.argmax(sources.directions @ toward(beam_deg)))


def unwanted_covariance(responses: Complexes, sources: Sources, wanted: int) -> Complexes:
    """Of the noise and of every source but one, if the sources are uncorrelated."""
    powers = np.where(np.arange(len(responses)) == wanted, 0, sources.powers)
    noise = sources.noise_power * np.eye(responses.shape[1])
    return (responses.T * powers) @ responses.conj() + noise


def _rebuilt(responses: Complexes, sources: Sources, wanted: int) -> Complexes:
    matrix = unwanted_covariance(responses, sources, wanted)
    return least_power(matrix, responses[[wanted]], _UNIT)
