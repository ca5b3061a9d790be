"""The level of the noise, and whether a model misses the data by more than that."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from jaxgate.likelihood.noise import FAST
from jaxgate.parameters import Vector
from jaxgate.traces.model import Sweep, Traces

_POOR, _SLIGHT = 2.0, 1e-3  # a misfit is this many times the noise, and this share of the peak
SCATTER = 0.08  # the most that sweeps may scatter in size before the model is blamed
_ALONE = 1.25  # times the noise, which chance does not reach in a few hundred points
_WANDER = 5.0  # the most that the noise of channels exceeds its second differences
_WALK = 1.6  # a random walk's level grows by the root of 2 as the lag doubles, and by chance
_ENOUGH = 10_000  # second differences, which give the noise to 1 %


def roughness(epoch: Vector, residual: Vector, fitted: Vector) -> list[float]:
    """The noise by second differences at lags of 1, 2, 4 and so on, to a twelfth of an epoch.

    None spans two epochs. Where the model itself bends sharply, as in a fast tail, so does its
    misfit: those few points are left out. A longer lag counts only as far as it raises the level
    over a fifth of each epoch, as noise does and a brief misfit does not.
    """
    lag, longest, levels = 1, np.median(np.bincount(epoch)[epoch]) / 12, []
    while lag == 1 or lag <= longest:
        own = np.flatnonzero(epoch[2 * lag :] == epoch[: -2 * lag])
        own = own[:: own.size // _ENOUGH + 1]
        if not own.size:
            break
        bends, sharp = (
            abs(x[own] - 2 * x[own + lag] + x[own + 2 * lag]) for x in (residual, fitted)
        )
        kept = sharp <= max(np.sort(sharp)[-1 - own.size // 20], 3 * float(np.median(bends)))
        bends, group = bends[kept], np.unique(epoch[own[kept]], return_counts=True)[1]
        ordered = bends[np.lexsort((bends, np.repeat(np.arange(group.size), group)))]
        usual = np.sqrt(group @ ordered[np.cumsum(group) - 1 - group // 5] ** 2) + 1e-300
        if lag == 1:
            most = 1.5 * np.linalg.norm(bends) / usual
        levels.append(float(min(np.linalg.norm(bends), most * usual) / np.sqrt(6 * bends.size)))
        lag *= 2
    return levels


def noise_level(levels: list[float]) -> float | None:
    """A filter makes neighbours alike, so the lag is doubled while the level still grows.

    A level that has doubled is the mark of a smooth curve, and is not taken. Beyond the filter no
    noise grows faster than a random walk, so what then does is the model's miss.
    """
    noise, is_beyond = levels[0] if levels else None, False
    for last, level in pairwise(levels):
        if is_beyond and level > _WALK * last:
            break
        noise, is_beyond = level if level < 2 * last else noise, level <= _WALK * last
        if level <= 1.1 * last:
            break
    return noise


def is_channel_noise(file: Traces, rms: float, levels: list[float]) -> bool:
    """The residual of a few channels is a random walk, which grows as the lag's root."""
    if file.quantity not in ("current_pA", "normalized") or len(levels) < 2:
        return False
    growth = np.diff(np.log(np.maximum(levels, 1e-300)))
    reached = np.array(levels)[np.r_[True, np.maximum.accumulate(growth) < np.log(1.9)]].max()
    return rms**2 < (_POOR * levels[0]) ** 2 + _WANDER**2 * (reached**2 - levels[0] ** 2)


def rms_within_sweeps(sweep: Vector, misses: Vector, linear: Vector) -> float:
    """What a refit with a size for each sweep would leave. `linear` is the fit and its slopes."""
    fitted = linear[0]
    power = np.maximum(np.bincount(sweep, fitted**2), 1e-300)
    rows = misses, *linear[1:]
    rest, *slopes = (x - fitted * (np.bincount(sweep, x * fitted) / power)[sweep] for x in rows)
    if slopes:
        rest = rest - np.linalg.lstsq(np.transpose(slopes), rest)[0] @ slopes
    return float(np.sqrt(np.mean(rest**2)))


def slow_kind(variances: Mapping[str, float]) -> str | None:
    """The kind of noise that makes up nearly all slow residuals, if one does."""
    slow = {kind: each for kind, each in variances.items() if kind not in FAST}
    return next((kind for kind, each in slow.items() if each > 0.8 * sum(slow.values())), None)


def peak(sweeps: Iterable[Sweep]) -> float:
    """The largest absolute value, without the highest 0.5 % of each sweep, which may be a spike."""
    sizes = (np.abs(sweep.values) for sweep in sweeps)
    return max(
        float(np.quantile(each, 0.995, method="lower" if each.size > 50 else "higher"))
        for each in sizes
    )


def exceeds_noise(rms: float, noise: float | None, peak: float) -> bool:
    return noise is not None and rms > max(_POOR * noise, _SLIGHT * peak)


def is_noise_alone(rms: float, noise: float | None, peak: float) -> bool:
    """Stricter than no misfit: a series resistance can move a rate by half and leave less."""
    return noise is None or rms <= max(_ALONE * noise, _SLIGHT * peak)
