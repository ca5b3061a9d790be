"""The holding and test potentials: the user's go before the file's, and move its protocols."""

import re
from dataclasses import replace

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, caution, note
from jaxgate.protocol import Protocol, Waveform
from jaxgate.traces.options import Options, as_list, flag
from jaxgate.traces.recording import Curve, counted, listed
from jaxgate.traces.units import plain
from jaxgate.traces.voltages import steps
from jaxgate.traces.voltages.levels import LEAST_STEP_mV
from jaxgate.traces.voltages.names import Named


def hold_and_test(
    curves: list[Curve], places: list[int], options: Options, findings: list[Finding]
) -> list[Named]:
    """The holding and test potential of each chosen curve."""
    hold, test = (_given(name, places, len(curves), options) for name in ("hold_mV", "test_mV"))
    stated = [curve.voltages for curve in curves]
    if test is None or hold is None:
        stated = _from_signed_names(curves, findings) or stated
    curves, stated = [curves[place] for place in places], [stated[place] for place in places]
    bare = [each.bare for each in stated]
    holds, tests = [each.hold for each in stated], [each.test for each in stated]
    # In a Cole-Moore family there is one test potential, and the names give the holds.
    one_test = test is not None and len(set(test)) == 1 and bare != test
    if None not in bare and set(holds) == {None} and (bare == hold or (one_test and not hold)):
        holds = bare
        if hold is None:
            findings.append(
                note(
                    "holds_from_names",
                    f"with one --test, took {_shown(bare)} mV as the holding potentials.",
                )
            )
    else:
        tests = [b if t is None else t for t, b in zip(tests, bare, strict=True)]
    _require(curves, {"hold_mV": hold or holds, "test_mV": test or tests})
    for name, given, own in (("hold_mV", hold, holds), ("test_mV", test, tests)):
        if given and any(v not in (None, g) for v, g in zip(own, given, strict=True)):
            findings.append(
                note("replaced", f"{flag(name)} replaced the file's own {_shown(own)} mV.")
            )
    return [Named(*pair) for pair in zip(hold or holds, test or tests, strict=True)]


def _given(name: str, places: list[int], total: int, options: Options) -> list[float] | None:
    if getattr(options, name) is None:
        return None
    values = as_list(getattr(options, name))
    if len(values) == total:
        return [values[place] for place in places]
    if len(values) == 1:
        return values * len(places)
    if len(values) != len(places):
        raise InputError(
            f"{flag(name)} lists {len(values)} voltages for {counted(len(places), 'sweep')}. "
            "Give one, or one for each sweep."
        )
    if as_list(options.sweeps) != [place + 1 for place in places]:
        raise InputError(f"{flag(name)} follows the file's order. List --sweeps in rising order.")
    return values


def _from_signed_names(curves: list[Curve], findings: list[Finding]) -> list[Named] | None:
    """Names such as -40, 0 and +40 are voltages, where 1, 2 and 3 may only count."""
    names = [plain(curve.name) for curve in curves]
    if any(curve.voltages.test is not None or curve.voltages.bare is not None for curve in curves):
        return None
    if not all(re.fullmatch(r"[+-]?\d{1,3}", name) for name in names):
        return None
    if not any(name[0] in "+-" for name in names):
        return None
    findings.append(
        note("voltages_from_names", f"took the names {listed(names)} as voltages in mV.")
    )
    return [c.voltages._replace(bare=float(name)) for c, name in zip(curves, names, strict=True)]


def _shown(voltages: list) -> str:
    return listed([f"{volts:g}" for volts in dict.fromkeys(voltages) if volts is not None])


def _require(curves: list[Curve], voltages: dict[str, list]) -> None:
    lacking = [name for name, values in voltages.items() if None in values]
    if lacking:
        what = " or ".join({"hold_mV": "holding", "test_mV": "test"}[name] for name in lacking)
        values = voltages[lacking[-1]]
        name = curves[values.index(None)].name
        where = f" for {name[:40]!r}" if name and (set(values) != {None} or "test" in what) else ""
        each = f", with one voltage or {len(curves)}" if len(curves) > 1 else ""
        raise InputError(
            f"it gives no {what} potential in mV{where}. "
            f"Give {' and '.join(map(flag, lacking))}{each}."
        )


def restated(
    kin: dict[int, Curve], voltages: dict[int, Named], options: Options, findings: list[Finding]
) -> list[Curve]:
    """The chosen curves, which are those with `voltages`.

    A segment moves by its part in the family, not by its level: in one sweep, the test potential
    often equals the hold or a prepulse.
    """
    own = {i: c.protocol for i, c in kin.items() if c.protocol and not c.protocol_text}
    if own.keys() != kin.keys() or not voltages:
        return [kin[i] for i in voltages]
    places = dict(zip(own, steps.tested([*own.values()]), strict=True))
    alike = steps.table_of([*own.values()]) is not None
    found, left, stated = {}, set[float](), options.test_mV is not None
    for family in [[*own]] if alike else [[i] for i in voltages]:
        table = np.array([steps.levels(own[i]) for i in family])
        shown = [table[row, places[i]] for row, i in enumerate(family)]
        shown = [kin[i].voltages.test for i in family] if options.epoch is not None else shown
        tests = (table == np.c_[shown]).all(axis=0)
        holds = (table == np.c_[[own[i].hold_mV for i in family]]).all(axis=0)
        if (tests & holds).any():
            tests = np.arange(tests.size) == places[family[0]]
        holds &= ~tests
        chosen = [i for i in family if i in voltages]
        off = table[np.isin(family, chosen)] - np.c_[[voltages[i].test for i in chosen]]
        if (named := (np.abs(off) < LEAST_STEP_mV).all(axis=0) & ~holds).any():
            tests = named  # as after prepulses, where the step is not the level that varies
        moving = holds | (tests & stated)
        for i in chosen:
            (hold, test, _), segments = voltages[i], [*own[i].segments]
            for n, each in enumerate(segments):
                if not isinstance(each, Waveform) and moving[n]:
                    segments[n] = each._replace(to_mV=hold if holds[n] else test)
            found[i] = replace(kin[i], protocol=(moved := Protocol(hold, segments)))
            before, after = steps.levels(own[i]), steps.levels(moved)
            if np.abs(np.r_[after - before, hold - own[i].hold_mV]).max() >= LEAST_STEP_mV:
                sampled = np.array([isinstance(each, Waveform) for each in segments])
                left |= {*before[sampled | ~(holds | tests)].tolist()}
    if left:
        findings.append(
            caution(
                "levels_left",
                "--hold and --test move only their own levels; the protocol's others stay at "
                f"{listed([f'{volts:g}' for volts in sorted(left)])} mV.",
                "--junction shifts them all, and --protocol states them.",
            )
        )
    return [found[i] for i in voltages]
