"""A file's own protocols at the holding and test potentials that the user states."""

from dataclasses import replace

import numpy as np

from jaxgate.protocol import Protocol, Waveform
from jaxgate.traces import steps
from jaxgate.traces.names import Named
from jaxgate.traces.options import Options
from jaxgate.traces.raw import Curve, listed
from jaxgate.traces.stretches import LEAST_STEP_mV


def restated(
    kin: dict[int, Curve], voltages: dict[int, Named], options: Options, warnings: list[str]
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
        warnings.append(
            "--hold and --test move only their own levels; the protocol's others stay at "
            f"{listed([f'{volts:g}' for volts in sorted(left)])} mV. --junction shifts them all, "
            "and --protocol states them."
        )
    return [found[i] for i in voltages]
