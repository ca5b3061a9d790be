"""From the curves of a file to its sweeps: the order in which everything is settled."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from jaxgate.errors import InputError
from jaxgate.traces import amplifier, commands, resolve, timing
from jaxgate.traces.checks.clipping import marked_clipped
from jaxgate.traces.checks.onset import of_onset
from jaxgate.traces.checks.sense import doubts
from jaxgate.traces.checks.series import of_series
from jaxgate.traces.checks.voltage import against_monitor
from jaxgate.traces.draft import Draft, drafted
from jaxgate.traces.header import Header
from jaxgate.traces.model import CONDITIONS
from jaxgate.traces.options import Options, flag
from jaxgate.traces.prepare import finished, prepare
from jaxgate.traces.raw import MAX_SWEEPS, Curve, Recording, check_size
from jaxgate.traces.restated import restated


def family(recording: Recording, stated: Header, options: Options) -> dict[str, Any]:
    """The fields of `Traces` that come from the curves."""
    warnings = recording.warnings
    simulated = stated.metadata.get("kind") in ("simulated", "surrogate")
    if not recording.curves:
        raise InputError("it holds no point with both a time and a value. Give a file with data.")
    check_size(len(recording.curves), MAX_SWEEPS, "sweeps")
    places = resolve.chosen(recording.curves, options)
    ready, quantity = _settled(recording, places, simulated, options)
    curves = [ready.get(place, curve) for place, curve in enumerate(recording.curves)]
    voltages = resolve.voltages(curves, places, options, warnings)
    chosen = restated(ready, dict(zip(places, voltages, strict=True)), options, warnings)
    drafts = [drafted(*each, options) for each in zip(chosen, places, voltages, strict=True)]
    warnings += against_monitor(chosen, drafts, recording.from_sweep_start)
    if recording.from_sweep_start and drafts[0].zero_ms is None:
        warnings.append(
            "the file does not say when the step begins, so its time zero was taken. "
            f"If the step comes later, give {flag('onset_ms')}: the fit depends on it."
        )
    starts = timing.starts(curves)
    settings = amplifier.typical([curve.amplifier for curve in chosen] + [timing.interval(starts)])
    settings |= stated.amplifier
    conditions = _conditions(stated, settings, options, warnings)
    interval = conditions.get("sweep_interval_ms")
    others = _others(curves, ready, places, options) if options.leaky or interval else []
    prepared, subtraction = prepare(drafts, others, quantity, stated.subtraction, options, warnings)
    guessed = chosen[0].onset_ms is None or options.onset_ms is not None
    warnings += of_series([recording.curves[place] for place in places], prepared)
    warnings += of_onset(drafts, prepared, guessed, simulated)
    warnings += doubts(prepared, quantity, simulated)
    orders = stated.orders or range(len(curves))
    if len(orders) != len(curves):
        raise InputError("the header's sweep_order does not list each sweep once. Correct it.")
    sweeps = finished([replace(d, order=orders[d.order]) for d in prepared], options.junction_mV)
    history = tuple(each.shifted(-(options.junction_mV or 0.0)) for each in stated.history)
    if interval and not history:
        own = None if options.sweep_interval_ms else starts
        history = timing.history(curves, drafts + others, orders, interval, own, options, warnings)
    fields = {"sweeps": sweeps, "quantity": quantity, "subtraction": subtraction}
    return fields | conditions | {"amplifier": settings, "history": history}


def _conditions(
    stated: Header, settings: dict[str, float], options: Options, warnings: list[Any]
) -> dict[str, Any]:
    """The options go before the header, and that before the amplifier."""
    conditions = dict(stated.conditions)
    if "reversal_mV" in conditions:  # it was measured on the same scale as the file's voltages
        conditions["reversal_mV"] -= options.junction_mV or 0.0
    conditions |= {key: value for key, value in options.given.items() if key in CONDITIONS}
    if options.amplifier:
        conditions = amplifier.applied(settings, conditions, warnings)
    if "filter_poles" in conditions and "filter_kHz" not in conditions:
        raise InputError(f"the filter has poles and no corner. Give {flag('filter_kHz')} too.")
    return conditions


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
        notes: list[str] = []
        curves, quantity = resolve.in_our_units(
            [recording.curves[p] for p in among], options, notes
        )
        curves = marked_clipped(curves, simulated)
        curves = commands.settled(curves, recording.from_sweep_start, options, notes)
        recording.warnings += notes
        return dict(zip(among, curves, strict=True)), quantity

    if kin != places:
        with suppress(InputError):  # what was not chosen cannot spoil what was
            return attempt(kin)
    return attempt(places)


def _others(
    curves: list[Curve], kin: dict[int, Curve], chosen: list[int], options: Options
) -> list[Draft]:
    """The sweeps that were not chosen, where their voltages are known."""
    hold, test = (v if isinstance(v, list) else [v] for v in (options.hold_mV, options.test_mV))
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
            (voltages[place],) = resolve.voltages(curves, [place], for_all, [])
    for curve, place in zip(restated(kin, voltages, for_all, []), voltages, strict=True):
        with suppress(InputError):
            found.append(drafted(curve, place, voltages[place], options))
    return found
