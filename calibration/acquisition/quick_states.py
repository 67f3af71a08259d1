"""The states that each quick method reads.

A plan is written in quarter turns, a row to a reading and a column to an element, with every
channel at full gain or `OFF`. It may look at what it has read before it goes on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count as counting

import numpy as np

from ...model.units import Complexes, Integers, Mask

OFF = -1

Read = Callable[[Integers], Complexes]
"""Reads those rows, and gives each one's part in each of the receiver's channels."""


def single(read: Read, members: Mask) -> None:
    """Each element alone at 0° and 90°, and all muted before and after: 2N + 2 readings.

    A radio of several channels reads each element alone, and then twice beside the strongest
    element of another channel, which serves as the phase reference: 3N + 2 readings.
    """
    count = members.shape[1]
    muted = np.full((1, count), OFF)
    alone = np.where(np.eye(count, dtype=bool), 0, OFF)
    levels = np.abs(read(np.vstack([muted, alone]))[1:]).sum(axis=1)
    turned = np.where(alone == 0, 1, OFF)
    if len(members) > 1:
        on_other_channel = ~(members.T @ members)
        strongest = np.argmax(np.where(on_other_channel, levels, 0), axis=1)
        partner = np.eye(count, dtype=bool)[strongest]
        turned = np.vstack([np.where(partner, 0, rows) for rows in (alone, turned)])
    read(np.vstack([turned, muted]))


def coded(read: Read, members: Mask) -> None:
    """Orthogonal codes, after Silverstein (1997), in each of four common quarter turns.

    The codes are the rows of a conference matrix, so all elements but one are on. The turns take
    out the bypass and show the phase codes' errors. It takes 4N readings, or a few more. Each
    channel of a radio runs through its codes in another order, as the others' phase reference.
    """
    plans = [_turned_codes(int(group.sum())) for group in members]
    rows = np.empty((sum(map(len, plans)), members.shape[1]), int)
    for number, (group, plan) in enumerate(zip(members, plans, strict=True)):
        order = np.random.default_rng(0).permutation(len(rows)) if number else np.arange(len(rows))
        rows[:, group] = plan[order % len(plan)]
    read(rows)


def _turned_codes(count: int) -> Integers:
    signs = conference_matrix(count)[:, :count]
    return np.vstack([np.where(signs == 0, OFF, (1 - signs + turn) % 4) for turn in range(4)])


def conference_matrix(least: int) -> Integers:
    """Paley's (1933) orthogonal matrix of ±1 with a zero diagonal, of the next order p + 1."""
    prime = next(
        p for p in counting(max(least - 1, 3)) if all(p % d for d in range(2, int(p**0.5) + 1))
    )
    residues = np.arange(prime)
    character = np.where(np.isin(residues, residues**2 % prime), 1, -1)
    matrix = np.ones((prime + 1, prime + 1), int)
    matrix[1:, 1:] = character[residues[:, None] - residues]
    np.fill_diagonal(matrix, 0)
    return matrix


def power(read: Read, members: Mask) -> None:
    """Every element turns at once, in its own shuffled order, and is muted for a share of the time.

    It takes 7N readings, and at least 32. Power alone gives half of what a phase reference would.
    """
    read(power_turns(members.shape[1]))


def power_turns(count: int) -> Integers:
    column = np.resize([0, 1, 2, 3, 0, 1, 2, 3, OFF, OFF], max(7 * count, 32))
    return np.random.default_rng(0).permuted(np.tile(column[:, None], count), axis=0)


def rotating(read: Read, members: Mask) -> None:
    """One element turns while the rest stand still (Mano and Katagi, 1982): 4N + 8 readings.

    The rest stand in the strongest of eight trial states, for they are the phase reference.
    """
    count = members.shape[1]
    trials = np.random.default_rng(0).integers(4, size=(8, count))
    trials[0] = 0
    base = trials[np.linalg.norm(read(trials), axis=1).argmax()]
    changes = [(base + 1) % 4, (base + 2) % 4, (base + 3) % 4, OFF]
    read(np.vstack([np.where(np.eye(count, dtype=bool), change, base) for change in changes]))


@dataclass(frozen=True)
class Method:
    plan: Callable[[Read, Mask], None]
    needs_phase: bool
    """Whether it needs a phase reference, or a second channel in its place."""


METHODS = {
    "single": Method(single, needs_phase=True),
    "coded": Method(coded, needs_phase=True),
    "power": Method(power, needs_phase=False),
    "rotating": Method(rotating, needs_phase=False),
}
