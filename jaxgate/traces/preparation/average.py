"""Averaging the sweeps that have the same protocol, and whether they agree."""

from dataclasses import replace
from statistics import harmonic_mean

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, detail, note, serious
from jaxgate.traces.preparation.draft import Draft
from jaxgate.traces.recording import counted

_BLOCKS = 20  # of a sweep, whose means are compared
_MOST_REPEATS = 8  # more are taken for single channels, whose sweeps never agree
_APART = 0.08  # of the family's peak


def averaged(sweeps: list[Draft], findings: list[Finding]) -> tuple[list[Draft], float]:
    """The means, and the harmonic mean of the numbers of repeats in them."""
    families: dict[tuple[float, float, bytes], list[Draft]] = {}
    for sweep in sweeps:
        shape = np.concatenate(sweep.command.outline()) + 0.0
        families.setdefault((sweep.hold_mV, sweep.test_mV, shape.tobytes()), []).append(sweep)
    if len(families) == len(sweeps):
        findings.append(
            note("nothing_to_average", "--average found no two sweeps with the same voltages.")
        )
    means = [_mean(repeats) for repeats in families.values()]
    shared = zip(means, families.values(), strict=True)
    if lost := sum(s.values.size - mean.values.size for mean, repeats in shared for s in repeats):
        findings.append(
            detail(
                "uneven_repeats",
                f"left out {counted(lost, 'sample')} past the end of the shortest repeat.",
            )
        )
    findings += _disagreement([*families.values()], means)
    return means, harmonic_mean([len(repeats) for repeats in families.values()])


def _mean(repeats: list[Draft]) -> Draft:
    if len(repeats) == 1:
        return repeats[0]
    time = min((sweep.time_ms for sweep in repeats), key=len)
    for sweep in repeats:
        if not np.allclose(sweep.time_ms[: time.size], time, rtol=1e-6, atol=1e-6):
            raise InputError(
                f"the steps to {sweep.test_mV:g} mV were sampled at different times, so they have "
                "no average. Leave out --average: the fit takes repeats as they are."
            )
    values = np.mean([sweep.values[: time.size] for sweep in repeats], axis=0)
    return replace(repeats[0], name="", time_ms=time, values=values)


def _disagreement(families: list[list[Draft]], means: list[Draft]) -> list[Finding]:
    """Repetitions may differ in size, as by rundown; their average is then still of their shape."""
    count = max(map(len, families))
    whole = [pair for pair in zip(families, means, strict=True) if len(pair[0]) == count]
    whole = [(repeats, mean) for repeats, mean in whole if mean.values.size >= 5 * _BLOCKS]
    if not whole or not 1 < count <= _MOST_REPEATS:
        return []
    parts = [_blocks(repeats, mean.values.size) for repeats, mean in whole]
    levels, errors = np.stack(parts, axis=2)  # each by repetition, sweep and block
    typical = levels.mean(axis=0)
    sizes = (levels * typical).sum(axis=(1, 2), keepdims=True) / (typical**2).sum()
    beyond_noise = (np.abs(levels - sizes * typical) - 3 * errors).clip(0)
    apart = np.sqrt((beyond_noise**2).mean(axis=2)).max(axis=0) / np.abs(typical).max()
    if not apart.max() > _APART:
        return []
    statement = (
        f"the repetitions that were averaged disagree beyond their size: at "
        f"{whole[int(apart.argmax())][1].test_mV:g} mV, one lies {100 * apart.max():.0f} % of the "
        "peak from their mean."
    )
    remedy = "Leave out --average, and choose those that agree with --series or --sweeps."
    return [serious("repetitions_averaged", statement, remedy)]


def _blocks(repeats: list[Draft], length: int) -> np.ndarray:
    """For each repeat, the means of its blocks and their errors."""
    size = length // _BLOCKS
    blocks = np.nan_to_num([s.values[: size * _BLOCKS].reshape(_BLOCKS, size) for s in repeats])
    scatter = np.median(np.abs(np.diff(blocks)), axis=2)
    return np.array([np.median(blocks, axis=2), 2 * scatter / size**0.5])
