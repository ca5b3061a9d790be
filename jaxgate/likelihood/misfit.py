"""The level of the noise, and whether a model misses the data by more than that."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from jaxgate.likelihood.noise import FAST
from jaxgate.parameters import Vector
from jaxgate.traces.model import Traces

_POOR, _SLIGHT = 2.0, 1e-3  # a misfit is this many times the noise, and this share of the peak
_RUNDOWN = 0.08  # the most that sweeps may scatter in size before the model is blamed
_WANDER = 5.0  # the most that the noise of channels exceeds its second differences


def roughness(sweep: Vector, residual: Vector) -> list[float]:
    """The noise by second differences at lags of 1, 2, 4 and so on, to a twelfth of a sweep."""
    lag, longest, levels = 1, np.median(np.bincount(sweep)) / 12, []
    while lag == 1 or lag <= longest:
        bends = residual[2 * lag :] - 2 * residual[lag:-lag] + residual[: -2 * lag]
        if (bends := bends[sweep[2 * lag :] == sweep[: -2 * lag]]).size:
            levels.append(float(np.sqrt(bends @ bends / bends.size / 6)))
        lag *= 2
    return levels


def noise_level(levels: list[float]) -> float | None:
    """A filter makes neighbours alike, so the lag is doubled while the level still grows.

    A level that has doubled is the mark of a smooth curve, and is not taken.
    """
    noise = levels[0] if levels else None
    for last, level in pairwise(levels):
        noise = level if level < 2 * last else noise
        if level <= 1.1 * last:
            break
    return noise


def is_random(
    file: Traces, rms: float, levels: list[float], shares: Mapping[str, float], size: float
) -> bool:
    """Whether rundown or a few channels explain slow residuals.

    `shares` are those of the fitted kinds of noise, and `size` is the variance of the sweeps' size.
    """
    slow = {kind: share for kind, share in shares.items() if kind not in FAST}
    main = [kind for kind, share in slow.items() if share > 0.8 * sum(slow.values())]
    if main == ["channels"] and file.quantity in ("current_pA", "normalized") and levels[1:]:
        # Their residual is a random walk, which grows as the lag's root.
        growth = np.diff(np.log(np.maximum(levels, 1e-300)), prepend=np.inf)
        return rms < _WANDER * np.array(levels)[np.maximum.accumulate(growth) < np.log(1.9)].max()
    return main == ["sweep size"] and size < _RUNDOWN**2


def verdict(file: Traces, rms: float, noise: float | None) -> list[str]:
    values = np.concatenate([sweep.values for sweep in file.sweeps])
    peak = np.abs(values).max()
    if noise is not None and rms > max(_POOR * noise, _SLIGHT * peak):
        return [
            f"The fit is poor for {file.name}: the model misses by {rms:.3g} {file.unit} rms "
            f"({100 * rms / peak:.2g} % of the peak), where the noise is {noise:.2g}. The misfit "
            "is the model's, so the values may be further from the channel's than their intervals "
            "show. Look at the residuals, and try another --model or --pore, --inactivation or "
            "--gain per-sweep."
        ]
    if rms > 0.7 * np.sqrt(np.mean(values**2)):
        return [
            f"The fit is poor for {file.name}: it explains less than half of the signal, so its "
            "numbers mean little. Check the voltages, the gain and the time window."
        ]
    return []
