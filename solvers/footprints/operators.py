"""The linear maps from the weights to the rows of a mask, each with its adjoint."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays.field_sum import Operator
from ...model.units import Complexes, Integers


@dataclass(frozen=True)
class Matrix:
    matrix: Complexes

    def forward(self, weights: Complexes) -> Complexes:
        return self.matrix @ weights

    def adjoint(self, field: Complexes) -> Complexes:
        used = np.flatnonzero(field)  # few rows touch their bound
        return (field[used].conj() @ self.matrix[used]).conj()


@dataclass(frozen=True)
class Steered:
    operator: Operator
    steering: Complexes

    def forward(self, weights: Complexes) -> Complexes:
        return self.operator.forward(weights * self.steering)

    def adjoint(self, field: Complexes) -> Complexes:
        return self.operator.adjoint(field) * self.steering.conj()


@dataclass(frozen=True)
class Pick:
    elements: Integers
    count: int

    def forward(self, weights: Complexes) -> Complexes:
        return weights[self.elements]

    def adjoint(self, field: Complexes) -> Complexes:
        weights = np.zeros(self.count, complex)
        weights[self.elements] = field
        return weights


class Stack:
    def __init__(self, parts: list[tuple[int, Operator]]) -> None:
        self._operators = [operator for _, operator in parts]
        self._splits = np.cumsum([rows for rows, _ in parts])[:-1]

    def forward(self, weights: Complexes) -> Complexes:
        return np.concatenate([operator.forward(weights) for operator in self._operators])

    def adjoint(self, field: Complexes) -> Complexes:
        pieces = zip(self._operators, np.split(field, self._splits), strict=True)
        return np.sum([operator.adjoint(piece) for operator, piece in pieces], axis=0)
