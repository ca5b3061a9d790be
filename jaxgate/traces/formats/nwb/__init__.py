"""Neurodata Without Borders 2, through h5py. Each VoltageClampSeries in it is one sweep."""

from pathlib import Path

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import caution
from jaxgate.traces.formats.common import in_mV, or_damaged, pick_series, require_voltages
from jaxgate.traces.formats.nwb import channelpedia
from jaxgate.traces.formats.nwb.hdf5 import Store, exact, name_of, text
from jaxgate.traces.formats.nwb.settings import comments_of, hold_of, settings_of
from jaxgate.traces.formats.nwb.sweeps import Part, Sweep, electrode_of, series_of, sweeps_of
from jaxgate.traces.options import Options
from jaxgate.traces.recording import Curve, Floats, Recording, check_sweeps
from jaxgate.traces.units import VALUE_UNITS, known_unit


def load(_: Path, data: bytes, options: Options) -> Recording:
    with or_damaged("HDF5 file", "Copy it again, or export its sweeps as CSV"):
        store = Store(data)
        with store.root as root:
            if channelpedia.holds(root):
                return channelpedia.load(store, options)
            if not text(root.attrs.get("nwb_version", "")).removeprefix("NWB-").startswith("2"):
                raise InputError(
                    "it is HDF5, but neither NWB 2 nor Channelpedia's NWB 1. "
                    "Export its sweeps as CSV."
                )
            sweeps = sweeps_of(store)
            alone = {name_of(sweep.response.series): [sweep] for sweep in sweeps}
            chosen = pick_series(series_of(sweeps), options.series, alone)
            check_sweeps(len(chosen))
            curves = [_curve(store, sweep) for sweep in chosen]
    require_voltages(curves, "is not in the file", options)
    recording = Recording(curves, from_sweep_start=True)
    at_zero = all(c.monitor_mV is not None and not c.monitor_mV[0] for c in curves)
    if at_zero and options.hold_mV is None:
        found = "its stimulus starts at 0 mV, as it does where the holding potential is left out."
        recording.findings.append(caution("hold_left_out", found, "If so, give --hold."))
    return recording


def _curve(store: Store, sweep: Sweep) -> Curve:
    series = sweep.response.series
    start, time, values = _samples(store, sweep.response)
    comments = comments_of(series, electrode_of(series))
    volts = None
    if sweep.stimulus is not None:
        volts = _stimulus(store, sweep.stimulus, start, time)
        hold = hold_of(comments or comments_of(sweep.stimulus.series, electrode_of(series)))
        # MIES leaves the amplifier's hold out of the stimulus, and some converters put it in.
        ends = volts[np.isfinite(volts)][[0, -1]]
        volts = volts + hold if np.abs(ends).min() < np.abs(ends - hold).min() + 0.5 else volts
    limits = None
    if series["data"].dtype == np.int16:
        low, high = _scaled(sweep.response, np.array([-(2.0**15), 2.0**15]))
        limits = float(low), float(high)
    first = sweep.response.rows.start
    return Curve(
        name_of(series) + (f" from sample {first}" if first else ""),
        time,
        values,
        "ms",
        known_unit(_unit(sweep.response), VALUE_UNITS),
        monitor_mV=volts,
        limits=limits,
        start_ms=start,
        amplifier=settings_of(store, series, comments),
    )


def _stimulus(store: Store, stimulus: Part, start: float, time: Floats) -> Floats:
    """In mV at the response's times. A command stays as it is until its next sample."""
    begin, clock, levels = _samples(store, stimulus)
    end = clock[-1] + np.diff(clock, prepend=0)[-1]
    # One that does not overlap its response is a template, or a stretch of a longer series.
    lag = round(begin - start, 6) if -end + 1e-3 < begin - start < time[-1] else 0.0
    places = np.searchsorted(clock + lag, time + 1e-6) - 1
    levels = np.where((places < 0) | (time > lag + end), np.nan, levels[places])
    return np.round(levels * in_mV(_unit(stimulus) or "V"), 4)


def _unit(part: Part) -> str:
    return text(part.series["data"].attrs.get("unit", ""))


def _scaled(part: Part, stored: Floats) -> Floats:
    given = part.series["data"].attrs
    return stored * exact(given.get("conversion", 1.0)) + exact(given.get("offset", 0.0))


def _samples(store: Store, part: Part) -> tuple[float, Floats, Floats]:
    """The time of the first sample, the times from there on in ms, and the values."""
    series, rows = part
    values = store.numbers(series["data"], rows)
    # A sweep that was stopped early is filled up with NaN.
    known = np.flatnonzero(~np.isnan(values.reshape(len(values))))
    if not known.size:
        raise InputError(f"{name_of(series)} holds no samples. Choose another with --series.")
    values = _scaled(part, values.ravel()[: known[-1] + 1])
    if "timestamps" in series:
        clock = 1e3 * store.numbers(series["timestamps"], rows)[: values.size]
        start, time = clock[0], np.round(clock - clock[0], 6)
    else:
        interval = 1e3 / float(exact(series["starting_time"].attrs["rate"]))
        start = 1e3 * store.setting(series["starting_time"])[0] + rows.start * interval
        time = np.round(np.arange(values.size) * interval, 9)
    if time.shape != values.shape or not (np.diff(time) > 0).all():
        raise ValueError("times out of order")
    return start, time, values
