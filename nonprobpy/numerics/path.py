"""Penalised estimating equations, solved along a path of penalty strengths.

For equations U(b) = 0, such as a score, the penalised solution has for every coefficient j

    U_j(b) = sign(b_j) q(H_jj |b_j|)   if b_j is not zero,      |U_j(b)| <= lambda   if it is.

Here lambda is the strength, q is the penalty's slope, and H = -dU/db is the
curvature. The first coefficient is the intercept, which is not penalised. As in R's ncvreg, the
penalty looks at a coefficient times its curvature, which keeps each coefficient's problem convex.

Each iteration linearises U at the current b. That leaves a penalised quadratic problem, which
`_Quadratic` solves.

A penalty is defined by its slope at a coefficient of size t >= 0. With the strength lambda and the
concavity a, the slope is

    lasso   lambda
    SCAD    lambda up to t = lambda, then (a lambda - t) / (a - 1) up to t = a lambda, then 0
    MCP     lambda - t / a up to t = a lambda, then 0

So all three slopes are linear between a few knots, and one class holds them as a table of pieces.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nonprobpy.numerics.arrays import Floats
from nonprobpy.numerics.newton import Equations

_TOLERANCE = 1e-7
_ITERATIONS = 200
_UNDAMPED_ITERATIONS = 15
_SWEEPS = 2_000
_LONGEST_STEP = 4.0  # In any linear predictor.
_DIVERGED = 1e3  # A coefficient this large is on its way to infinity.


@dataclass(frozen=True)
class Penalty:
    """A penalty as a table of pieces.

    Piece k reaches up to t = `ends[k]` * lambda. On it the slope is
    `levels[k]` * lambda - `falls[k]` * t.
    """

    ends: tuple[float, ...]
    levels: tuple[float, ...]
    falls: tuple[float, ...]

    @cached_property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """`ends`, `levels` and `falls` as arrays."""
        return np.array(self.ends), np.array(self.levels), np.array(self.falls)

    def threshold(self, value: float, strength: float) -> float:
        """The thresholding rule: the b that minimises (b - value)^2 / 2 + penalty(|b|)."""
        size = abs(value)
        if size <= strength:
            return 0.0
        for end, level, fall in zip(self.ends, self.levels, self.falls, strict=True):
            shrunk = (size - level * strength) / (1 - fall)
            if shrunk <= end * strength:
                break
        return shrunk if value > 0 else -shrunk


def lasso() -> Penalty:
    return Penalty((np.inf,), (1.0,), (0.0,))


def scad(a: float) -> Penalty:
    return Penalty((1.0, a, np.inf), (1.0, a / (a - 1), 0.0), (0.0, 1 / (a - 1), 0.0))


def mcp(a: float) -> Penalty:
    return Penalty((a, np.inf), (1.0, 0.0), (1 / a, 0.0))


def penalised_path(
    equations: Equations, start: Floats, penalty: Penalty, strengths: Floats
) -> Floats:
    """A row of coefficients for each strength, each started from the one before.

    Rows are missing from the first strength at which the equations have no root.
    """
    path = np.full((len(strengths), len(start)), np.nan)
    coordinates: Floats | None = start
    with np.errstate(all="ignore"):
        for row, strength in zip(path, strengths, strict=True):
            assert coordinates is not None
            coordinates = _root(equations, coordinates, penalty, float(strength))
            if coordinates is None:
                break
            row[:] = coordinates
    return path


def _root(
    equations: Equations, coordinates: Floats, penalty: Penalty, strength: float
) -> Floats | None:
    """The solution for one strength, starting from `coordinates`. None if none is found."""
    for iteration in range(_ITERATIONS):
        residual, jacobian = equations.evaluate(coordinates)
        curvature = -jacobian()
        if not np.isfinite(curvature).all() or not curvature[0, 0] > 1e-12:
            return None
        problem = _Quadratic(curvature, residual + curvature @ coordinates, penalty, strength)
        step = problem.minimum(coordinates) - coordinates
        if np.abs(step).max() <= _TOLERANCE * max(np.abs(coordinates[1:]).max(), 1e-2):
            return coordinates + step
        damping = _LONGEST_STEP / max(equations.reach(step), _LONGEST_STEP)
        if iteration >= _UNDAMPED_ITERATIONS:
            damping /= 2  # Full steps can hop back and forth across a knot of the penalty.
        coordinates = coordinates + step * damping
        if not np.abs(coordinates).max() < _DIVERGED:
            return None
    return None


class _Quadratic:
    """The problem of minimising b'Hb / 2 - c'b + penalty(b), with H `curvature` and c `linear`.

    Coordinate descent finds which piece of the penalty each coefficient is on. Given the pieces,
    the minimum solves a linear system, which saves descent's slow last digits.
    """

    def __init__(
        self, curvature: Floats, linear: Floats, penalty: Penalty, strength: float
    ) -> None:
        self.curvature, self.linear = curvature, linear
        self.penalty, self.strength = penalty, strength
        self.diagonal = np.diag(curvature)
        # A coefficient without curvature is not determined by the data, and stays at zero.
        self.informed = self.diagonal > 1e-10 * self.diagonal[0]

    def minimum(self, start: Floats) -> Floats:
        coordinates = np.where(self.informed, start, 0.0)
        for _ in range(_SWEEPS):
            solved_on_pieces = self._move_within_pieces(coordinates)
            scores = self.linear - self.curvature @ coordinates
            # A coefficient leaves zero when its score exceeds the strength.
            entering = (np.abs(scores) > self.strength * (1 + 1e-9)) & (coordinates == 0)
            entering &= self.informed
            if solved_on_pieces and not entering.any():
                break
            active = (coordinates != 0) | entering
            active[0] = True
            largest_move = self._sweep(coordinates, scores, np.flatnonzero(active).tolist())
            if largest_move < 1e-3 * _TOLERANCE:
                break
        return coordinates

    def _sweep(self, coordinates: Floats, scores: Floats, columns: list[int]) -> float:
        """Minimise over each column in turn, and return the largest move.

        It updates `coordinates` and their `scores`, c - Hb, in place.
        """
        largest, diagonal = 0.0, self.diagonal.tolist()
        for column in columns:
            old = coordinates.item(column)
            scaled = scores.item(column) + diagonal[column] * old  # H_jj b_j, if unpenalised.
            if column > 0:
                scaled = self.penalty.threshold(scaled, self.strength)
            new = scaled / diagonal[column]
            if new != old:
                scores -= (new - old) * self.curvature[column]
                coordinates[column] = new
                largest = max(largest, abs(new - old))
        return largest

    def _move_within_pieces(self, coordinates: Floats) -> bool:
        """Move towards the minimum, in place, until a coefficient leaves its piece of the penalty.

        Returns whether the minimum was reached.
        """
        active = np.concatenate([[0], 1 + np.flatnonzero(coordinates[1:])])
        ends, levels, falls = self.penalty.arrays
        current, diagonal = coordinates[active], self.diagonal[active]
        signs, knot_unit = np.sign(current), self.strength / diagonal
        piece = np.searchsorted(ends, np.abs(current) / knot_unit)

        # On its piece, a coefficient b has the penalty gradient `offset` - `concavity` * b.
        offset, concavity = self.strength * levels[piece] * signs, falls[piece] * diagonal
        offset[0] = concavity[0] = 0.0
        system = self.curvature[active][:, active] - np.diag(concavity)
        cholesky, goal, failed = lapack.dposv(system, self.linear[active] - offset)
        if failed or np.diag(cholesky).min() ** 2 < 1e-10 * diagonal.max():
            return False  # Not convex on these pieces, so coordinate descent has to go on.

        # The fraction of the way to the goal at which each coefficient meets a knot, or zero.
        size, growth = np.abs(current), (goal - current) * signs
        starts = np.concatenate([[0], ends])
        next_knot = np.where(growth < 0, starts[piece], ends[piece]) * knot_unit
        fraction = np.where(growth != 0, (next_knot - size) / growth, np.inf)
        fraction[0] = np.inf
        first = int(fraction.argmin())
        if fraction[first] >= 1:
            coordinates[active] = goal
            return True
        coordinates[active] += fraction[first] * (goal - current)
        # Step just over the knot, so that the next move starts on the next piece.
        just_over = 1 + 1e-9 * np.sign(growth[first])
        coordinates[active[first]] = next_knot[first] * signs[first] * just_over
        return False
