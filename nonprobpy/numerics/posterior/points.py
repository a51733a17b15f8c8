"""Values of theta, the logs of a multilevel model's standard deviations, to integrate over.

They come from a proposal under which the random terms are independent. Each term follows the
posterior along its own axes, with all others at their mode, and flattened so that it reaches into
the tails. Fixed Sobol points go through its inverse distribution function, so nothing is random.

A term of a multinomial model has a scale for each answer, and those depend on each other. It draws
candidates from its axes, and picks among them by the posterior.
"""

from collections.abc import Sequence

import numpy as np

from nonprobpy.numerics.arrays import Floats, Ints
from nonprobpy.numerics.posterior.quadratic import LOG_SCALE_BOUNDS, Quadratic

_NEGLIGIBLE = 9.0  # A log density this far below its peak counts for nothing.
# Powers of the density: along an axis, for the candidates, and for the choice among them.
_FLATTENING, _FOR_CANDIDATES, _AMONG_CANDIDATES = 0.6, 0.45, 0.8
_CANDIDATES = 512
# With more coefficients a term's scales are well known, and trying candidates would be slow.
_WIDEST_FOR_CANDIDATES = 500


def integration_points(
    model: Quadratic, mode: Floats, terms: Sequence[Ints], count: int, power: float = _FLATTENING
) -> tuple[Floats, Floats]:
    """A row of theta for each point, and the proposal's log density. `terms` list their scales."""
    section_of = model.sections(mode)
    parts = []
    for scales in terms:
        section = section_of(scales)
        is_narrow = len(section.totals) <= _WIDEST_FOR_CANDIDATES
        parts += [(section, part) for part in ([scales] if is_narrow else scales[:, None])]
    points, log_proposal = np.zeros((count, len(mode))), np.zeros(count)
    for (section, scales), uniform in zip(parts, _sobol(count, len(parts)).T, strict=True):
        if len(scales) == 1:
            found, logs = _along_axis(section, mode, int(scales[0]), uniform, power)
        else:
            found, logs = _among_candidates(section, mode, scales, uniform)
        points[:, scales] = found.reshape(count, -1)
        log_proposal += logs
    return points, log_proposal


def _sobol(count: int, dimensions: int) -> Floats:
    from scipy import stats

    return np.asarray(stats.qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count)


def _among_candidates(
    model: Quadratic, mode: Floats, scales: Ints, uniform: Floats
) -> tuple[Floats, Floats]:
    candidates, log_proposal = np.tile(mode, (_CANDIDATES, 1)), np.zeros(_CANDIDATES)
    for axis, part in zip(scales.tolist(), _sobol(_CANDIDATES, len(scales)).T, strict=True):
        candidates[:, axis], logs = _along_axis(model, mode, axis, part, _FOR_CANDIDATES)
        log_proposal += logs
    log_density = _AMONG_CANDIDATES * np.array([model.log_density(each) for each in candidates])
    # In the order of the term's whole variance, so that even numbers give an even choice.
    order = np.argsort(np.exp(2 * candidates[:, scales]).sum(axis=1))
    log_weights = (log_density - log_proposal)[order]
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    chosen = order[np.searchsorted(cumulative, uniform * cumulative[-1])]
    return candidates[np.ix_(chosen, scales)], log_density[chosen]


def _along_axis(
    model: Quadratic, mode: Floats, axis: int, uniform: Floats, power: float
) -> tuple[Floats, Floats]:
    from scipy import interpolate

    log_scales, profile = _profile(model, mode, axis)
    grid = np.linspace(log_scales[0], log_scales[-1], 800)
    log_density = power * interpolate.PchipInterpolator(log_scales, profile)(grid)
    cumulative = np.cumsum(np.exp(log_density)) - np.exp(log_density) / 2
    found = np.interp(uniform * cumulative[-1], cumulative, grid)
    return found, np.interp(found, grid, log_density)


def _profile(model: Quadratic, mode: Floats, axis: int) -> tuple[Floats, Floats]:
    """Values of one log scale, and log p(theta | y) less its peak, with the rest at their mode.

    It walks from the mode in both directions, until the density is negligible. Steps adapt so that
    the log density falls by about 1 to 4 in each.
    """
    peak, profile = model.log_density(mode), {mode[axis]: 0.0}
    for bound in LOG_SCALE_BOUNDS:
        theta, step = mode.copy(), 0.1
        while theta[axis] != bound and profile[theta[axis]] > -_NEGLIGIBLE:
            before = theta[axis]
            theta[axis] = np.clip(bound, before - step, before + step)
            profile[theta[axis]] = model.log_density(theta) - peak
            fall = profile[before] - profile[theta[axis]]
            if fall > 4 and step > 1e-5:  # Too coarse: go back and take a shorter step.
                del profile[theta[axis]]
                theta[axis], step = before, step / 4
            elif fall < 1:
                step *= 2
    log_scales = np.array(sorted(profile))
    return log_scales, np.array([profile[value] for value in log_scales])
