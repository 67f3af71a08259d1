"""One run of the gradient search: L-BFGS through ever sharper and stiffer stages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...model.support.blas_threads import blas_threads
from ...model.units import Integers, Reals, amplitude
from .controls import REST, WIDTH, Controls, is_moving
from .cost import Cost, Problem, Stage

_LOW_ORDERS, _HIGHEST_ORDER = 4, 256
_MOST_HARMONICS = 24
_NEAR = amplitude(-2)


@dataclass(frozen=True)
class Run:
    unknowns: Reals
    bounds: Reals
    harmonics: Integers = field(default_factory=lambda: np.empty(0, int))
    """Those that have mattered so far."""
    multipliers: dict[str, Reals] = field(default_factory=dict)
    value: float = np.inf
    excess: float = np.inf


@dataclass(frozen=True, eq=False)
class Descent:
    problem: Problem
    controls: Controls
    signs: tuple[int, ...] = (1, -1)
    """Of the harmonics to look at."""

    @classmethod
    def of(cls, problem: Problem, controls: Controls) -> "Descent":
        """Where harmonic −q only mirrors +q, as random pulses show, it is left out."""
        descent = cls(problem, controls)
        probe = np.random.default_rng(0).uniform(*np.clip(controls.bounds, -1, 1))
        plus, minus = descent._peaks(probe, np.array([1, -1]))
        return replace(descent, signs=(1,)) if np.isclose(plus, minus, 1e-9, 0) else descent

    def __call__(self, run: Run, stages: Sequence[Stage]) -> Run:
        with blas_threads():
            for stage in stages:
                run = self._minimize(self.watching(run), stage)
        return run

    def cost(self, run: Run, stage: Stage, unknowns: Reals | None = None) -> Cost:
        setting = self.controls.setting(run.unknowns if unknowns is None else unknowns)
        return Cost(self.problem, setting, run.harmonics, stage, run.multipliers)

    def watching(self, run: Run) -> Run:
        """The same run, with an eye on every harmonic that has come near the highest."""
        faint = 1e3 * REST * self.problem.beam_height
        top = max(self._peaks(run.unknowns, self._up_to(_LOW_ORDERS)).max(), faint)
        known = np.union1d(run.harmonics, self._up_to(2))
        harmonics = np.union1d(known, self._up_to(self._reach(run.unknowns, top * _NEAR)))
        peaks = self._peaks(run.unknowns, harmonics)
        ranked = harmonics[np.argsort(-peaks, kind="stable")]
        near = ranked[: min(np.sum(peaks > max(peaks.max() * _NEAR, faint)), 6)]
        watched = ranked[np.isin(ranked, np.union1d(known, near))]
        return replace(run, harmonics=watched[:_MOST_HARMONICS])

    def playable(self, run: Run) -> Run:
        """The same run, bound to pulses that the switches can pass, on no more than there are."""
        bounds, width = run.bounds.copy(), run.unknowns[WIDTH]
        (low, high), (narrowest, widest) = bounds[:, WIDTH], self.controls.width_range
        free = low < high
        unfit = free & is_moving(width) & ((width < narrowest) | (width > widest))
        low[unfit], high[unfit] = narrowest[unfit], widest[unfit]
        off, on = unfit & (width < narrowest / 2), unfit & (width > (1 + widest) / 2)
        if (most := self.controls.max_switches) is not None:
            spare = np.argsort(np.where(free, width, np.inf))[most:]
            on[spare], off[spare] = free[spare], False
        low[off], high[off], low[on], high[on] = REST, REST, 1 - REST, 1 - REST
        return replace(run, unknowns=np.clip(run.unknowns, *bounds), bounds=bounds)

    def _up_to(self, order: int) -> Integers:
        return np.outer(self.signs, np.arange(1, order + 1)).ravel()

    def _reach(self, unknowns: Reals, height: float) -> int:
        """The order beyond which no harmonic can be this high: a pulse gives at most 1 / πq."""
        width = self.controls.setting(unknowns).width
        orders = 2 ** np.arange(2, _HIGHEST_ORDER.bit_length())
        ceilings = np.minimum(np.minimum(width, 1 - width)[:, None], 1 / (np.pi * orders))
        rows = np.abs(self.problem.rows.sidebands.matrix * self.problem.weights)
        return int(orders[(rows @ ceilings).max(axis=0) < height].min(initial=_HIGHEST_ORDER))

    def _peaks(self, unknowns: Reals, harmonics: Integers) -> Reals:
        setting = self.controls.setting(unknowns)
        matrix = self.problem.rows.sidebands.moved(setting.shift_wl)
        return np.abs(matrix @ self.problem.drives(setting, harmonics)[1]).max(axis=0)

    def _minimize(self, run: Run, stage: Stage) -> Run:
        from scipy.optimize import Bounds, minimize

        free, unknowns = run.bounds[0] < run.bounds[1], run.unknowns.copy()
        origin = unknowns[free]

        def value_and_gradient(values: Reals) -> tuple[float, Reals]:
            unknowns[free] = values
            cost = self.cost(run, stage, unknowns)
            gradient, moved = self.controls.gradient(cost.slopes())[free], values - origin
            pull = stage.tether * moved
            return cost.value + float(pull @ moved) / 2, gradient + pull

        if free.any():
            unknowns[free] = minimize(
                value_and_gradient,
                origin,
                method="L-BFGS-B",
                jac=True,
                bounds=Bounds(*run.bounds[:, free]),
                options={
                    "maxiter": stage.steps,
                    "maxfun": 2 * stage.steps,
                    "maxcor": 20,
                    "ftol": 1e-3 / stage.steps**2,
                },
            ).x
        cost = self.cost(run, stage, unknowns)
        return replace(
            run, unknowns=unknowns, multipliers=cost.forces, value=cost.value, excess=cost.excess
        )
