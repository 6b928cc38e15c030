"""Overdispersed Poisson regression with shrunken groups of effects, by penalised quasi-likelihood.

    E[y] = μ = exposure × exp(Xθ),    Var[y] = φ × bursts × μ,    θ in group j ~ Normal(0, σ_j²)

Newton steps for θ alternate with updates of φ and of each σ_j, which is pulled towards its usual value as if
that had been seen in two more effects:

    σ_j² ← (Σθ² + 2 × usual²) / (effective number of effects + 2)
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from policies.arrays import Floats
from policies.fitting.cells import Cells

_PRIOR_EFFECTS = 2
_MAX_STEPS = 100
_LONGEST_STEP = 2.0
_MAX_CORRELATION = 0.8


@dataclass(frozen=True)
class Group:
    """Columns of X, [cell, effect], and the usual σ of their effects. A fixed group's σ is not learnt."""

    columns: sparse.csr_array
    usual: float
    fixed: bool = False


@dataclass(frozen=True)
class Regression:
    effects: Floats
    covariance: Floats
    places: Mapping[str, slice]
    mean: Floats
    """μ for each cell."""

    def of(self, group: str) -> Floats:
        return self.effects[self.places[group]]


def regress(cells: Cells, exposure: Floats, groups: Mapping[str, Group]) -> Regression:
    x = sparse.csr_array(sparse.hstack([group.columns for group in groups.values()]))
    sizes = [group.columns.shape[1] for group in groups.values()]
    ends = np.cumsum(sizes)
    places = {name: slice(end - size, end) for name, size, end in zip(groups, sizes, ends, strict=True)}
    variance = {name: group.usual**2 for name, group in groups.items()}
    theta, phi = np.zeros(ends[-1]), 1.0

    def weighted(weights: Floats) -> Floats:
        return np.asarray((x.T @ sparse.diags_array(weights) @ x).toarray())

    for _ in range(_MAX_STEPS):
        mean, dispersion = exposure * np.exp(x @ theta), phi * cells.bursts
        precision = 1 / np.repeat(list(variance.values()), sizes)
        covariance = np.asarray(np.linalg.inv(weighted(mean / dispersion) + np.diag(precision)), np.float64)
        step = covariance @ (x.T @ ((cells.items - mean) / dispersion) - precision * theta)
        moved = float(np.abs(x @ step).max())
        theta += step / max(1.0, moved / _LONGEST_STEP)
        if moved > 0.5:
            # Far from the fit, residuals say nothing of the noise.
            continue
        before = np.array([phi, *variance.values()])
        for name, group in groups.items():
            if not group.fixed:
                own = places[name]
                effective = np.sum(1 - np.diag(covariance)[own] / variance[name])
                squares = theta[own] @ theta[own] + _PRIOR_EFFECTS * group.usual**2
                variance[name] = float(squares / (effective + _PRIOR_EFFECTS))
        fitted_away = float(np.sum(covariance * weighted(mean**2 / cells.bursts))) / phi
        phi = _dispersion(cells, exposure * np.exp(x @ theta), fitted_away)
        if moved < 1e-3 and np.allclose([phi, *variance.values()], before, rtol=0.01, atol=0):
            break
    return Regression(theta, covariance, places, exposure * np.exp(x @ theta))


def _dispersion(cells: Cells, mean: Floats, fitted_away: float) -> float:
    """φ, from the residuals. Busy hours come together, so a sum varies (1 + ρ) / (1 − ρ) times more."""
    residuals = (cells.items - mean) / np.sqrt(cells.bursts)
    squares, expected = float(residuals @ residuals), float(mean.sum()) - fitted_away
    if squares <= 0 or expected <= 0.05 * mean.sum():
        return 1.0
    neighbours = (np.diff(cells.batch) == 0) & (np.diff(cells.hour) <= 1)
    rho = min(max(float((residuals[1:] * residuals[:-1])[neighbours].sum()) / squares, 0.0), _MAX_CORRELATION)
    return max(1.0, squares / expected * (1 + rho) / (1 - rho))
