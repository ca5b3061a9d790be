"""From the curves of a file to its sweeps: voltages, then preparation, then checks."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from jaxgate.errors import InputError
from jaxgate.findings import Finding
from jaxgate.traces import amplifier
from jaxgate.traces.checks import CHECKS
from jaxgate.traces.checks.evidence import Evidence
from jaxgate.traces.formats.header import Header
from jaxgate.traces.formats.scaling import in_our_units
from jaxgate.traces.model import CONDITIONS
from jaxgate.traces.options import Options, as_list, flag
from jaxgate.traces.preparation import timing
from jaxgate.traces.preparation.clipping import marked_clipped
from jaxgate.traces.preparation.corrections import finished, prepare
from jaxgate.traces.preparation.draft import Draft, drafted
from jaxgate.traces.recording import Curve, Recording, check_sweeps, counted
from jaxgate.traces.voltages import commands
from jaxgate.traces.voltages.stated import hold_and_test, restated

_OF_VOLTAGES = {"hold_mV", "test_mV", "protocol", "onset_ms"}


def family(recording: Recording, header: Header, options: Options) -> dict[str, Any]:
    """The fields of `Traces` that come from the curves."""
    findings = recording.findings
    simulated = header.metadata.get("kind") in ("simulated", "surrogate")
    places = _chosen(recording.curves, options)
    orders = header.orders or range(len(recording.curves))

    kin, quantity = _settled(recording, places, simulated, options)
    curves = [kin.get(place, curve) for place, curve in enumerate(recording.curves)]
    voltages = hold_and_test(curves, places, options, findings)
    chosen = restated(kin, dict(zip(places, voltages, strict=True)), options, findings)
    uncut = [drafted(*each, options) for each in zip(chosen, places, voltages, strict=True)]

    starts = timing.starts(curves)
    stated = [*(curve.amplifier for curve in chosen), timing.interval(starts), header.amplifier]
    conditions = amplifier.conditions(stated, _given(header, options), options, findings)
    if "filter_poles" in conditions and "filter_kHz" not in conditions:
        raise InputError(f"the filter has poles and no corner. Give {flag('filter_kHz')} too.")
    interval = conditions.get("sweep_interval_ms")

    others = _left_out(curves, kin, places, options) if options.leaky or interval else []
    sweeps, subtraction = prepare(uncut, others, quantity, header.subtraction, options, findings)
    history = () if _OF_VOLTAGES & options.given.keys() else header.history
    if interval and not history:
        starts = None if options.sweep_interval_ms else starts
        history = timing.history(curves, uncut, others, orders, interval, starts, options, findings)

    stored, clocked = [recording.curves[place] for place in places], recording.from_sweep_start
    evidence = Evidence(stored, chosen, uncut, sweeps, quantity, simulated, clocked, options)
    findings += [finding for check in CHECKS for finding in check(evidence)]

    junction = options.junction_mV or 0.0
    return conditions | {
        "sweeps": finished([replace(each, order=orders[each.order]) for each in sweeps], junction),
        "quantity": quantity,
        "subtraction": subtraction,
        "amplifier": amplifier.typical(stated),
        "history": tuple(each.shifted(-junction) for each in history),
    }


def _chosen(curves: list[Curve], options: Options) -> list[int]:
    """The places of the sweeps to read, in the file's order."""
    if not curves:
        raise InputError("it holds no point with both a time and a value. Give a file with data.")
    check_sweeps(len(curves))
    numbers = range(1, len(curves) + 1) if options.sweeps is None else as_list(options.sweeps)
    if max(numbers) > len(curves):
        raise InputError(
            f"it has {counted(len(curves), 'sweep')}, so there is no sweep {max(numbers)}. "
            "Correct --sweeps."
        )
    places = sorted({number - 1 for number in numbers})
    for place in places:
        if defect := curves[place].defect:
            raise InputError(f"sweep {place + 1} {defect}. Leave it out with --sweeps.")
    return places


def _given(header: Header, options: Options) -> dict[str, Any]:
    """The conditions of the options, and for the rest those of the header."""
    conditions = dict(header.conditions)
    if "reversal_mV" in conditions:  # it was measured on the same scale as the file's voltages
        conditions["reversal_mV"] -= options.junction_mV or 0.0
    return conditions | {key: value for key, value in options.given.items() if key in CONDITIONS}


def _settled(
    recording: Recording, places: list[int], simulated: bool, options: Options
) -> tuple[dict[int, Curve], str]:
    """By their places, the chosen curves and their kin, which show what varies in the family."""
    units = {(recording.curves[p].time_unit, recording.curves[p].unit) for p in places}
    kin = [
        place
        for place, curve in enumerate(recording.curves)
        if not curve.defect and (curve.time_unit, curve.unit) in units
    ]

    def attempt(among: list[int]) -> tuple[dict[int, Curve], str]:
        found: list[Finding] = []
        curves, quantity = in_our_units([recording.curves[p] for p in among], options, found)
        curves = marked_clipped(curves, simulated)
        curves = commands.settled(curves, recording.from_sweep_start, options, found)
        recording.findings += found
        return dict(zip(among, curves, strict=True)), quantity

    if kin != places:
        with suppress(InputError):  # what was not chosen cannot spoil what was
            return attempt(kin)
    return attempt(places)


def _left_out(
    curves: list[Curve], kin: dict[int, Curve], chosen: list[int], options: Options
) -> list[Draft]:
    """The sweeps that were not chosen, where their voltages are known."""
    hold, test = as_list(options.hold_mV), as_list(options.test_mV)
    holds_vary = len(hold) == len(curves) or hold == [None]
    # One --test may mean the chosen sweeps alone, unless it is the holds that vary.
    common = len(test) == 1 and holds_vary and all(c.voltages[:2].count(None) for c in curves)
    for_all = replace(
        options,
        hold_mV=options.hold_mV if len(hold) in (1, len(curves)) else None,
        test_mV=options.test_mV if len(test) == len(curves) or common else None,
    )
    voltages, found = {}, []
    for place in sorted(kin.keys() - chosen):
        with suppress(InputError):
            (voltages[place],) = hold_and_test(curves, [place], for_all, [])
    for curve, place in zip(restated(kin, voltages, for_all, []), voltages, strict=True):
        with suppress(InputError):
            found.append(drafted(curve, place, voltages[place], options))
    return found
