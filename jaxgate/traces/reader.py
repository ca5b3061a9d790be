"""One way in for every file."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxgate.errors import InputError, unknown
from jaxgate.findings import Finding, caution
from jaxgate.traces import amplifier, formats
from jaxgate.traces.datasets import built_in
from jaxgate.traces.formats import header
from jaxgate.traces.formats.common import natural_order
from jaxgate.traces.model import Latencies, Traces
from jaxgate.traces.options import Options, checked, flag
from jaxgate.traces.pipeline import family
from jaxgate.traces.recording import MAX_BYTES, MAX_SWEEPS, Recording, check_size, counted
from jaxgate.traces.tidy import KEY, is_sampled, protocol_entries
from jaxgate.traces.voltages.names import Named, voltages_in

_FOR_LATENCIES = {
    *("hold_mV", "test_mV", "time_unit", "onset_ms", "junction_mV", "temperature_K"),
    *("sheet", "decimal", "encoding"),
}


def read(source: str | os.PathLike[str], **options: Any) -> Traces:
    """Read voltage-clamp sweeps from a file, a folder with one CSV a curve, or a built-in name.

    The format is found from the contents. Options give what the file does not say, override what
    it does, and prepare a raw recording. Times are in ms from the step, except the onset itself.

    Args:
        hold_mV, test_mV: one voltage, or a list with one for each sweep.
        time_unit, current_unit: such as "s", "nA", "uA/cm2", "mS/cm2" or "normalized".
        protocol: a Protocol, or text such as "40 for 20 then test for 200".
        whole: read the recording's whole protocol, not only its step.
        onset_ms: when the step or the protocol begins, on the file's clock.
        window_ms: the start and end of the span to keep.
        blank_ms: how much to leave out after each jump, for the capacitive spike.
        baseline: subtract the mean before the step; baseline_ms sets another span.
        leak: subtract the baseline and a linear leak, measured on hyperpolarising steps, or on
            those up to leak_below_mV; leak_nS gives a known one.
        junction_mV: the liquid junction potential, subtracted from every voltage.
        average: average the sweeps that have the same voltages.
        filter_kHz, filter_poles: the recording's Bessel filter, which the fit gives the model.
        temperature_K, reversal_mV: conditions of the recording.
        series_resistance_MOhm, capacitance_pF: what compensation leaves, and the cell's.
        sweep_interval_ms: from one sweep's start to the next; inactivation then carries over.
        amplifier: take those three, the filter and the temperature from the file.
        sweeps: the sweeps to read, counted from 1. The leak is still measured on all.
        series, signal, dac, epoch, sheet: which part of the file to read.
        decimal, encoding: "point" or "comma", and the code page, where the file leaves them open.

    Raises:
        InputError: for a file or option that cannot be used, with the cause and the remedy.

    Example:
        >>> [sweep.test_mV for sweep in jg.read("hh1952", sweeps=[1, 2]).sweeps]
        [44.0, 35.0]
    """
    data = read_any(source, **options)
    if not isinstance(data, Traces):
        raise InputError(f"{data.name} holds first latencies, not sweeps: use read_latencies.")
    return data


def read_latencies(source: str | os.PathLike[str], **options: Any) -> Latencies:
    """Read first latencies from a table with the columns hold_mV, test_mV, latency_ms and opened.

    Where `opened` is 0 the channel stayed shut, and `latency_ms` is the length of the sweep. The
    options are those of `read` for voltages, times, the temperature and the file's form.

    Example:
        >>> with open("latencies.csv", "w") as file:
        ...     print("hold_mV,test_mV,latency_ms,opened", file=file)
        ...     print("-80,40,3.2,1", file=file)
        >>> jg.read_latencies("latencies.csv").latency_ms.tolist()
        [3.2]
    """
    data = read_any(source, **options)
    if not isinstance(data, Latencies):
        raise InputError(f"{data.name} has no columns latency_ms and opened: use read for sweeps.")
    return data


def read_any(source: str | os.PathLike[str], **options: Any) -> Traces | Latencies:
    """Sweeps or latencies, whichever the file's header names."""
    settings = checked(options)
    path, name = _locate(source)
    try:
        # Overflow ends as an infinity, which the data's own checks refuse.
        with np.errstate(all="ignore"):
            recording = _folder(path, settings) if path.is_dir() else _file(path, settings)
            return _finish(recording, name, settings)
    except InputError as error:
        raise InputError(f"{name}: {' '.join(str(error).split())}") from error.__cause__
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the file.") from error


def _locate(source: str | os.PathLike[str]) -> tuple[Path, str]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a {type(source).__name__}: give a path or a built-in name.")
    text, known = os.fspath(source), built_in()
    if text in known:
        return known[text], text
    if os.path.exists(text):
        return Path(text), Path(os.path.abspath(text)).name
    if re.fullmatch(r"[\w-]*", text):
        raise unknown("file or built-in name", text, known)
    raise InputError(f"there is no file {text!r}. Check the path.")


def _file(path: Path, options: Options) -> Recording:
    # A stated protocol may span all of a sweep, whatever step the file has.
    recording = formats.load(path, replace(options, whole=True) if options.protocol else options)
    if len(recording.curves) == 1 and recording.curves[0].voltages == Named():
        stem = path.stem if path.suffix[1:].isalpha() else path.name
        if (named := voltages_in(stem)) != Named() or re.fullmatch(r"[+-]?\d+", stem):
            recording.curves = [replace(recording.curves[0], name=stem, voltages=named)]
    recording.curves = header.with_protocols(recording.curves, recording.comments)
    return recording


def _folder(path: Path, options: Options) -> Recording:
    """The text files of a folder as one family, in the order of their names."""
    files = [f for f in path.iterdir() if re.fullmatch(r"(?i)[^.].*\.(csv|tsv|txt)", f.name)]
    if not files:
        raise InputError("the folder holds no CSV, TSV or text file. Give a data file.")
    check_size(len(files), MAX_SWEEPS, "files")
    check_size(sum(file.stat().st_size for file in files), MAX_BYTES, "bytes")
    whole = Recording()
    for file in sorted(files, key=lambda file: natural_order(file.name)):
        try:
            part = _file(file, options)
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
        if part.latencies:
            raise InputError(f"{file.name} holds latencies. Read it on its own.")
        for curve in part.curves:
            lone = len(part.curves) == 1 and curve.voltages == Named()
            whole.curves.append(replace(curve, name=file.stem) if lone else curve)
        whole.comments += part.comments
        whole.findings += [each.about(file.name) for each in part.findings]
        whole.from_sweep_start |= part.from_sweep_start
    return whole


def _finish(recording: Recording, name: str, options: Options) -> Traces | Latencies:
    findings = recording.findings
    stated = header.parse(recording.comments, len(recording.curves), findings)
    fields: dict[str, Any] = {"name": name, "metadata": stated.metadata, "options": options.given}
    if recording.latencies:
        idle = [flag(key) for key in options.given if key not in _FOR_LATENCIES]
        findings += [caution("idle_option", f"{each} has no use for latencies.") for each in idle]
        if header.protocol_lines(recording.comments):
            findings.append(
                caution(
                    "idle_protocol",
                    "the header's protocol has no use for latencies, which are taken to count "
                    "from one step to test_mV.",
                    f"If that step comes later, give {flag('onset_ms')}.",
                )
            )
        temperature = options.temperature_K or stated.conditions.get("temperature_K")
        fields |= recording.latencies | {"temperature_K": temperature}
        return Latencies(**fields, warnings=_about(name, findings))
    fields |= family(recording, stated, options)
    return Traces(**fields, warnings=_about(name, findings))


def _about(name: str, found: list[Finding]) -> tuple[Finding, ...]:
    """Each finding once, with the file as its subject."""
    once = dict.fromkeys(found)
    return tuple(Finding(f.kind, f.weight, f.statement, f.remedy, name) for f in once)


def describe(data: Traces | Latencies) -> str:
    """One line on what was read: sweeps, voltages, protocol, time span and range."""
    title = f"{data.name} ({data.label})" if data.label else data.name
    if isinstance(data, Latencies):
        count = (
            f"{counted(data.opened.size, 'sweep')} of one channel ({data.opened.sum():,} opened)"
        )
        steps = f"hold {_span(data.hold_mV, 'mV')}, test {_span(data.test_mV, 'mV')}"
        return f"{title}: {count}; {steps}; first latencies {_span(data.latency_ms, 'ms')}"
    hold, test = zip(*((sweep.hold_mV, sweep.test_mV) for sweep in data.sweeps), strict=True)
    time = np.concatenate([sweep.time_ms for sweep in data.sweeps])
    values = np.concatenate([sweep.values for sweep in data.sweeps])
    return (
        f"{title}: {counted(len(data.sweeps), 'sweep')}, {counted(time.size, 'point')}; "
        f"hold {_span(hold, 'mV')}, test {_span(test, 'mV')}; {_protocols(data)}"
        f"{_span(time, 'ms')}; {_span(values, data.unit)}{_settings(data)}"
    )


def _settings(data: Traces) -> str:
    """Sentences on what the file states of its amplifier, and on what of that is applied."""
    used = {name: value for name in amplifier.APPLIED if (value := getattr(data, name)) is not None}
    if used.keys() == {"temperature_K"} - data.amplifier.keys():
        used = {}  # no setting of an amplifier
    idle = {name: value for name, value in data.amplifier.items() if used.get(name) != value}
    if "series_resistance_MOhm" in data.amplifier.keys() - idle.keys():
        used |= {name: value for name, value in idle.items() if name not in amplifier.APPLIED}
    remedy = " (--amplifier applies them)" if amplifier.APPLIED.keys() & idle - used.keys() else ""
    titled = {"Applied": used, f"In the file, not applied{remedy}": idle}
    phrases = {title: amplifier.worded(values) for title, values in titled.items()}
    return "".join(f". {title}: {'; '.join(each)}" for title, each in phrases.items() if each)


def _protocols(data: Traces) -> str:
    if all(sweep.protocol is None for sweep in data.sweeps):
        return ""
    if any(map(is_sampled, data.sweeps)):
        return "protocol: a sampled waveform; "
    shared = protocol_entries(data.sweeps, [str(n) for n in range(len(data.sweeps))]).get(KEY, "")
    if 0 < len(shared) <= 100:
        return f"protocol: {shared}; "
    most = max(len(sweep.command.segments) for sweep in data.sweeps)
    return f"protocols of up to {counted(most, 'segment')}; "


def _span(values: Any, unit: str) -> str:
    low, high = (float(f"{end + 0.0:.4g}") for end in (np.min(values), np.max(values)))
    return f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit}"
