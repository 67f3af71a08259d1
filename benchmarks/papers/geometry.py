"""Where the elements stand, and the shaped reflector."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from beamloop.controller.inputs.spec_file import Spec
from beamloop.model import Array, Goal, Region, evaluate, layouts
from beamloop.model.analysis.figures import Metrics
from beamloop.model.elements import Cosine
from beamloop.solvers.design import Design
from beamloop.solvers.geometry import ring_radii, shaped_reflector

from . import Outcome, Row, Spread, judge

THESIS, RINGS, DISH = (
    "Fondevila Gómez (2007)",
    "Salas Sánchez (2014)",
    "Landeros-Ayala et al. (2003)",
)


def solve(name: str, seed: int) -> tuple[Design, Metrics]:
    spec = Spec.load(name)
    return judge(spec.array, spec.goal, spec.method, seed)


def _line(name: str, seed: int) -> Outcome:
    found, metrics = solve(name, seed)
    levels = " and ".join(f"{margin.value_db:.2f}" for margin in metrics.margins)
    return Outcome.of_sidelobes(metrics, f"{levels} dB over {found.figures['length_wl']:.1f} λ")


def _outline(name: str, seed: int) -> Outcome:
    found, metrics = solve(name, seed)
    sizes = np.abs(found.excitation.weights)
    details = (
        f"{len(sizes)} elements, ripple {metrics.ripple_db:.2f} dB, "
        f"{metrics.sidelobe_db:.2f} dB, range {sizes.max() / sizes.min():.1f}"
    )
    return Outcome.of_sidelobes(metrics, details)


def _taylor_fit(array: Array, goal: Goal, groups: int | None, seed: int) -> Outcome:
    figures = ring_radii(array, goal, taylor_db=-25, groups=groups, seed=seed).figures
    misfit = "{taylor_rms_db:.2f} dB rms".format(**figures)
    details = f"{misfit}, {figures['taylor_sidelobe_db']:.2f} dB"
    return Outcome(figures["taylor_rms_db"], misfit, details)


def _rings40(seed: int) -> Outcome:
    metrics = solve("rings40", seed)[1]
    return Outcome.of_sidelobes(metrics, f"{metrics.sidelobe_db:.2f} dB")


def _mexico(seed: int) -> Outcome:
    found, metrics = solve("reflector-mexico", seed)
    gain_dbi = found.figures["coverage_gain_dbi"]
    details = f"{gain_dbi:.2f} dBi, from {found.figures['unshaped_gain_dbi']:.2f} unshaped"
    return Outcome(-gain_dbi, f"{gain_dbi:.2f} dBi", details, bool(metrics.goal_met))


def lines() -> Iterator[Row]:
    cases = [
        ("sparse25", "1.3.1, 25 sparse elements", "−20.1 dB over 26.0 λ", "Beyond u = 0.04"),
        (
            "sparse21-asymmetric",
            "1.3.2, asymmetric and scanned",
            "−29.8 and −19.8 dB over 9.7 λ",
            "For 0.13 ≤ u ≤ 2 each side, where the paper's positions allow −30.3 and −20.3 dB",
        ),
        (
            "sparse25-wideband",
            "1.3.3, a band of 20%",
            "−17.01 dB over 26.0 λ",
            "Beyond u = 0.04, from f/1.2 to f, where the paper's positions allow −16.99 dB",
        ),
    ]
    for name, case, published, remark in cases:
        ours = str(Spread.of(name, partial(_line, name)))
        yield Row(THESIS, f"table {case}", published, ours, remark)


def outlines() -> Iterator[Row]:
    cases = [
        ("real", "1.2.2", "236 elements, ripple 0.57 dB, −20.12 dB, range 166.9", "0.74, 0.38"),
        ("complex", "1.2.5", "96 elements, ripple 0.65 dB, −20.5 dB, range 38.0", "0.8, 0.45"),
    ]
    for kind, table, published, corner in cases:
        ours = str(Spread.of(f"{kind} outline", partial(_outline, f"outline-{kind}")))
        remark = (
            f"No sidelobe region is given. Ours is outside a rectangle out to ({corner}), "
            "where the paper's own beam has not yet fallen to −20 dB"
        )
        yield Row(THESIS, f"table {table}, {kind} outline", published, ours, remark)


def rings() -> Iterator[Row]:
    cases = [
        ("1, to 90°", 90, False, None, "3.4 dB rms, −22.2 dB"),
        ("2, to 50°", 50, False, None, "0.7 dB rms, −24.7 dB"),
        ("3, to 50°, cos² elements", 50, True, None, "0.7 dB rms, −24.5 dB"),
        ("4, to 10°, annular groups", 10, True, 20, "0.3 dB rms, −25.4 dB"),
    ]
    for case, reach_deg, is_directive, groups, published in cases:
        array = layouts.rings(0.5 * np.arange(1, 101))
        array = replace(array, element=Cosine(2)) if is_directive else array
        goal = Goal(sidelobes=[Region(beyond=0.02, theta_deg=(0, reach_deg))])
        ours = str(Spread.of(f"Taylor fit {case}", partial(_taylor_fit, array, goal, groups)))
        remark = f"No count is given. Ours has {len(array):,} elements in 100 rings"
        remark += f" and {groups} groups" if groups else ""
        yield Row(RINGS, f"Taylor fit {case}", published, ours, remark)
    ours = str(Spread.of("rings40", _rings40))
    yield Row(RINGS, "40 rings, least sidelobes", "none", ours, "Beyond u = 0.03, out to 50°")


def reflectors() -> Iterator[Row]:
    ours = str(Spread.of("reflector-mexico", _mexico))
    remark = "The least gain, by physical optics on the recovered surface. The outline is our own"
    yield Row(DISH, "Mexico, D = f = 25 λ, q = 11", "31 dBi", ours, remark)
    plain = shaped_reflector(Goal(), diameter_wl=25, order=0)
    gain_dbi = plain.figures["peak_gain_dbi"]
    ours = (
        f"{gain_dbi:.2f} dBi, {10 ** (gain_dbi / 10) / (25 * np.pi) ** 2:.0%} efficient, "
        f"{evaluate(plain.array, plain.excitation).beamwidth_deg:.2f}° wide"
    )
    remark = "Fed at its centre, it is tested against aperture theory to 0.02 dB and 1% in width"
    yield Row(DISH, "the same dish, unshaped", "none", ours, remark)


def rows() -> Iterator[Row]:
    for family in (lines, outlines, rings, reflectors):
        for row in family():
            yield row._replace(ours=row.ours.replace("-", "−"))
