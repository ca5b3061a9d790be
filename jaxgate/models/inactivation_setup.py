"""What a protocol can show of inactivation, what is kept where it cannot, and where fits start."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from jaxgate.epochs import epochs_of, peak
from jaxgate.findings import listed, note
from jaxgate.models.guide import Choices, Survey
from jaxgate.models.inactivation import Inactivation

_BELOW_ACTIVATION_mV = 10.0  # Kv channels inactivate once they have nearly opened
_SLOPE_mV = 7.0
_CLEARANCE = 6.0  # slope factors from the hold to the midpoint: 0.25 % is then inactivated at rest
_APART_mV = 5.0  # conditioning voltages that are closer count as one
_BRIEF = 0.1  # a step that is shorter than this share of the longest test conditions nothing
# A decay shows its end if it takes the first of these shares of the peak. It also does if it takes
# the second, and less than the third of that falls in its later half.
_DEEP, _SLIGHT, _LEVEL = 0.2, 0.05, 0.1


def keep_unseen(inactivation: Inactivation, choices: Choices, survey: Survey) -> None:
    """Fix what these sweeps cannot show, unless the user freed it."""
    if not survey.sweeps:
        return
    gates, opening_mV = inactivation.gates, _opening_mV(survey)
    repeated = [_depolarisations(sweep, opening_mV) > 1 for sweep in survey.sweeps]
    waveform = any(
        again and sweep.has_ramp for again, sweep in zip(repeated, survey.sweeps, strict=True)
    )
    levels = _conditioning_levels(survey, opening_mV)
    if levels < 3 and not waveform:
        curve = _sensible_curve(choices, survey)
        _keep(
            choices,
            curve if levels < 2 else {"k_inact": _SLOPE_mV},
            "Steps from one voltage do not show how inactivation depends on voltage"
            if levels < 2
            else "Two conditioning voltages do not show how steep inactivation is",
            "Conditioning steps would show it",
        )
    if inactivation.count and not (any(repeated) or survey.carried):
        _keep(
            choices,
            {gate.tau_recover: choices.values[gate.tau_recover] for gate in gates},
            "No step follows a recovery from inactivation",
            "Pairs of steps, or the time between sweeps (--sweep-interval), would show it",
        )
    if len(gates) == 1 and levels < 3 and not waveform and not _decay_ends(survey):
        _keep(
            choices,
            {gates[0].persistent: 0.0},
            "The current decays too little to show where it would end",
            f"{gates[0].tau_inact} then describes only the start of the decay",
        )


def start(inactivation: Inactivation, survey: Survey) -> dict[str, float]:
    """Times that are spread evenly, by their logarithms, around the length of the sweeps."""
    values = {"v_inact": survey.midpoint_mV} if abs(survey.midpoint_mV) < 1000 else {}
    gates, longest = inactivation.gates, max(survey.longest_ms, 0.1)
    times = {1: [1 / 2], 2: [1 / 20, 1 / 2], 3: [1 / 50, 1 / 5, 2]}[len(gates)]
    for gate, share in zip(gates, times, strict=True):
        values[gate.tau_recover] = 3 * share * longest
        values[gate.tau_inact] = share * longest
    return values


def remedy(name: str, loose: Collection[str]) -> str | None:
    if name in ("v_inact", "k_inact"):
        return "Long conditioning steps from the hold up to where the channels open would help."
    if name.startswith("tau_recover"):
        return "Pairs of steps with a wider range of pauses would help."
    if name.startswith(("tau_inact", "persistent")):
        fewer = ", or fewer gates" * any(each.endswith(("_2", "_3")) for each in loose)
        return f"Longer steps would help{fewer}."
    return None


def _keep(choices: Choices, usual: dict[str, Any], why: str, cure: str) -> None:
    kept = [name for name in usual if name in {*choices.free} - choices.named - choices.bounded]
    if not kept:
        return
    choices.free = [name for name in choices.free if name not in kept]
    choices.values |= {name: usual[name] for name in kept if name not in choices.given}
    values = listed([f"{name} = {choices.values[name]:.4g}" for name in kept])
    choices.notes.append(
        note(
            f"kept {kept[0]}",
            f"{why}, so the fit keeps {values}.",
            f"{cure}; --also-free {','.join(kept)} overrides this.",
        )
    )


def _sensible_curve(choices: Choices, survey: Survey) -> dict[str, float]:
    """Inactivation that follows activation, and leaves the channels at the hold alone."""
    hold = float(survey.hold_mV.max())
    midpoint = float(round(max(_opening_mV(survey) - _BELOW_ACTIVATION_mV, hold + 20)))
    room = choices.values["v_inact"] if "v_inact" in choices.given else midpoint
    slope = ((room or 0.0) - hold) / _CLEARANCE
    return {"v_inact": midpoint, "k_inact": round(slope, 1) if 3 < slope < _SLOPE_mV else _SLOPE_mV}


def _opening_mV(survey: Survey) -> float:
    """The measured midpoint of activation, or else halfway up the largest step."""
    known = np.isfinite(survey.midpoint_mV)
    return float(survey.midpoint_mV if known else np.mean(survey.rise_mV))


def _depolarisations(sweep: Any, opening_mV: float) -> int:
    """How often the voltage rises to where channels open."""
    _, begin, end = sweep.command.outline(sweep.time_ms[-1])
    above = np.r_[sweep.hold_mV, np.c_[begin, end].ravel()] >= opening_mV
    return int(np.sum(above[1:] & ~above[:-1]))


def _tests(survey: Survey, opening_mV: float) -> Iterator[tuple[Any, Any]]:
    """Each recorded step up to where channels open, with its sweep."""
    for sweep in survey.sweeps:
        for epoch in epochs_of(sweep.command, sweep.time_ms):
            if epoch.rises and epoch.voltage_mV >= opening_mV:
                yield sweep, epoch


def _conditioning_levels(survey: Survey, opening_mV: float) -> int:
    """From how many voltages, each held long enough to inactivate, the channels are tested."""
    tests, levels = list(_tests(survey, opening_mV)), []
    longest = max((np.ptp(sweep.time_ms[epoch.rows]) for sweep, epoch in tests), default=0.0)
    for sweep, epoch in tests:
        start, begin, _ = sweep.command.outline()
        before = int(np.searchsorted(start, epoch.start_ms)) - 1
        lasting = before >= 0 and epoch.start_ms - start[before] >= _BRIEF * longest
        levels.append(begin[before] if lasting else sweep.hold_mV)
    count, last = 0, -np.inf
    for level in sorted(levels):
        if level - last >= _APART_mV:
            count, last = count + 1, level
    return count


def _decay_ends(survey: Survey) -> bool:
    """Whether the largest responses decay far enough to show what would be left."""
    decays = []
    for sweep, epoch in _tests(survey, _opening_mV(survey)):
        values = sweep.values[epoch.rows]
        place, top = peak(values)
        half = max(values.size // 50, 1)
        middle = (place + values.size) // 2
        later, last = (
            values[max(middle - half, 0) : middle + half].mean(),
            values[-2 * half :].mean(),
        )
        decays.append(np.sign(top) * np.array([top, top - last, later - last]))
    if not decays:
        return True
    decays.sort(key=lambda decay: -decay[0])
    top, lost, lost_late = np.sum(decays[: max(len(decays) // 2, 1)], axis=0)
    return bool(lost > _DEEP * top or (lost > _SLIGHT * top and lost_late < _LEVEL * lost))
