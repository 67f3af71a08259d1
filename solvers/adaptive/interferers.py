"""The covariance of the interference at the elements, rebuilt from a scan of analogue beams."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.units import Complexes, Reals
from .captures import Capture
from .steering import Steerer

_COARSE = 5  # steps of the steerer's angles to one of the fit's
_WORTH = 0.5  # the share of the misfit that may be left when a further source is believed


@dataclass(frozen=True, eq=False)
class Interferer:
    """It adds `power` · a aᴴ to the covariance. Trimming corrects its `response` a."""

    angle_deg: float
    power: float
    response: Complexes


def find_interferers(
    steerer: Steerer, scan: Sequence[Capture], tone_hz: float, noise: float, most: int
) -> list[Interferer]:
    """The few bearings and powers that best explain the channels' covariance in every capture.

    It is a matching pursuit, with each bearing sought again once the others are known. `noise` is
    the power of one channel's own.
    """
    from scipy.optimize import nnls

    responses, eye = steerer.responses[::_COARSE], np.eye(len(steerer.members))
    seen = np.array([capture.rest(tone_hz) for capture in scan])
    sizes = np.array([np.vdot(capture.weights, capture.weights).real for capture in scan])
    totals = np.trace(seen, axis1=1, axis2=2).real
    scales = (totals + 0.05 * sizes * np.max(totals / sizes))[:, None, None]  # errors go by power
    target = ((seen - noise * eye) / scales).ravel().view(float)
    heard = np.stack([steerer.heard(capture.weights, responses) for capture in scan], axis=1)
    atoms = heard[..., None] * heard[..., None, :].conj() / scales
    atoms = atoms.reshape(len(responses), -1).view(float)

    def best_beside(others: list[int]) -> int:
        basis = np.linalg.qr(atoms[others].T)[0]
        left = atoms - atoms @ basis @ basis.T
        norms = np.linalg.norm(left, axis=1) + 1e-3 * np.linalg.norm(atoms, axis=1).max()
        return int(np.argmax(left @ target / norms))

    chosen: list[int] = []
    powers: Reals = np.zeros(0)
    misfit = np.inf
    for _ in range(most):
        tried = [*chosen, best_beside(chosen)]
        for _ in range(3 * (len(tried) - 1) * len(tried)):
            tried = [*tried[1:], best_beside(tried[1:])]
        found, norm = nnls(atoms[tried].T, target)
        if not (norm**2 < _WORTH * misfit and found.min() > 0):
            break
        chosen, powers, misfit = tried, found, norm**2
    return [
        Interferer(float(steerer.angles_deg[_COARSE * index]), float(power), responses[index])
        for index, power in zip(chosen, powers, strict=True)
    ]
