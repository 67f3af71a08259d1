"""Fitting each channel's whole table of states from a few measured ones."""

import numpy as np

from ...model.hardware.codes import StateTable
from ..data.channel_samples import ChannelSamples
from .code_error_kernels import GUESSES, StateErrors
from .gaussian_process import Observations, fit_variances

_REFERENCE_ERROR = 0.002  # the guess at the relative error of a batch's reference reading
_LOST_IN_NOISE = 0.5  # a relative error from which a reading's logarithm says nothing
_UNKNOWN = 1e3  # a standard error that gives a reading no weight


def fit_table(nominal: StateTable, probes: ChannelSamples) -> StateTable:
    """The table that the probes imply, with the standard error of every state."""
    nominal = _with_measured_sense(nominal, probes)
    channels = [_observe(nominal, probes, channel) for channel in range(len(nominal))]
    guesses = [*GUESSES.values(), _REFERENCE_ERROR]
    variances = fit_variances([observed for _, observed in channels], guesses)
    gains = np.empty(nominal.gains.shape, complex)
    sigma = np.empty(nominal.gains.shape)
    for channel, (errors, observed) in enumerate(channels):
        precision = np.linalg.inv(observed.covariance(variances))
        fitted = precision @ observed.values
        gain, error = errors.corrected(variances, fitted, precision, nominal.reference)
        reference = gain.flat[nominal.reference]
        gains[channel], sigma[channel] = gain / reference, error / abs(reference)
    return StateTable(gains, sigma)


def _with_measured_sense(nominal: StateTable, probes: ChannelSamples) -> StateTable:
    """A mixer or a cable's direction can make a rising phase code retard the phase."""
    expected = nominal.gains[probes.channel, *np.unravel_index(probes.state, nominal.shape)]
    agreement = np.exp(1j * np.angle(probes.gain)) * (expected.conj() - expected)
    at_full_gain = probes.state // nominal.shape[2] == nominal.reference // nominal.shape[2]
    is_heard = probes.noise < 1  # the noise is under the reference state's signal
    votes = np.where(at_full_gain & is_heard, np.real(agreement), 0)
    forwards = np.bincount(probes.channel, votes, len(nominal))
    reverse = np.where(forwards == 0, forwards.sum(), forwards) < 0
    if not reverse.any():
        return nominal
    return StateTable(np.where(reverse[:, None, None, None], nominal.gains.conj(), nominal.gains))


def _observe(
    nominal: StateTable, probes: ChannelSamples, channel: int
) -> tuple[StateErrors, Observations]:
    own = probes.channel == channel
    codes = np.unravel_index(probes.state[own], nominal.shape)
    batch = probes.batch[own]
    gain = np.where(np.abs(probes.gain[own]) > 1e-9, probes.gain[own], 1e-9)
    ratio = gain / nominal.gains[channel][codes]
    values = np.empty(len(ratio), complex)
    for setting in np.unique(codes[0]):  # an attenuator may turn the phase past ±180°
        rows = codes[0] == setting
        centre = np.exp(1j * np.angle(ratio[rows].sum()))
        values[rows] = np.log(ratio[rows] / centre) + np.log(centre)
    # A reading that is lost in the noise says nothing, however large its logarithm.
    noise = probes.noise[own] / np.abs(gain)
    noise = np.where(noise < _LOST_IN_NOISE, noise, _UNKNOWN) ** 2
    errors = StateErrors(nominal, channel, probes.state[own])
    # The last kernel is the error of a batch's reference reading, which all of it shares.
    kernels = np.concatenate([errors.kernels(), [batch[:, None] == batch]])
    return errors, Observations(values, noise, kernels)
