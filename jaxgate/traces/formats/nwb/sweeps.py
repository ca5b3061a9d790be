"""Which stimulus goes with which response in an NWB 2 file, and which sweeps form a series."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.formats.common import CURRENT_CLAMP
from jaxgate.traces.formats.nwb.hdf5 import Store, name_of, text

_TABLES = "general/intracellular_ephys"
_RESPONSE, _STIMULUS = "VoltageClampSeries", "VoltageClampStimulusSeries"

Identity = tuple[str, str, float]


class Part(NamedTuple):
    """Some or all samples of a time series."""

    series: Any
    rows: slice = slice(0, None)


class Sweep(NamedTuple):
    response: Part
    stimulus: Part | None
    sequence: tuple[int, str] | None = None  # its row and name in the table of sequences


def sweeps_of(store: Store) -> list[Sweep]:
    """Those of the table of recordings, and then those that it leaves out."""
    sweeps = _tabled(store)
    tabled = {sweep.response.series.name for sweep in sweeps}
    acquired = _inside(store, "acquisition")
    responses = [each for each in acquired if _kind(each) == _RESPONSE and each.name not in tabled]
    if not sweeps and not responses:
        if any(_kind(each) in ("CurrentClampSeries", "IZeroClampSeries") for each in acquired):
            raise InputError(CURRENT_CLAMP)
        raise InputError(f"it holds no {_RESPONSE}. Give a voltage-clamp recording.")
    stimuli = [each for each in _inside(store, "stimulus/presentation") if _kind(each) == _STIMULUS]
    matches = defaultdict(list)
    for each in stimuli:
        matches[_identity(store, each)].append(Part(each))
    for each in responses:
        identity = _identity(store, each)
        found = matches.get(identity) or matches.get(_nearest(identity, each, matches), [])
        if len(found) > 1:  # then only their names tell them apart
            found = [part for part in found if _digits(part.series) == _digits(each)]
        sweeps.append(Sweep(Part(each), found[0] if len(found) == 1 else None))
    return sweeps


def _nearest(own: Identity, response: Any, known: Iterable[Identity]) -> Identity:
    """A stimulus without a sweep number may start a little before or after its response."""
    if own[1] != "start" or "starting_time" not in response:
        return own
    reach = len(response["data"]) / response["starting_time"].attrs["rate"] / 2
    near = [each for each in known if each[:2] == own[:2] and abs(each[2] - own[2]) < reach]
    return near[0] if len(near) == 1 else own


def series_of(sweeps: list[Sweep]) -> list[tuple[str, list[Sweep]]]:
    """By electrode, and by the table of sequences or else the stimulus's description."""
    labels = [text(s.response.series.attrs.get("stimulus_description", "N/A")) for s in sweeps]
    # "step to -20 mV" and "step to 0 mV" are sweeps of one series.
    general = [re.sub(r"[+-]?\d+(\.\d+)?", "#", label) for label in labels]
    if len(set(labels)) == len(labels) > len(set(general)):
        labels = general
    groups = defaultdict(list)
    for sweep, label in zip(sweeps, labels, strict=True):
        row, name = sweep.sequence or (-1, label)
        groups[electrode_of(sweep.response.series), row, name.replace("N/A", "unnamed")].append(
            sweep
        )
    several = len({electrode for electrode, *_ in groups}) > 1
    return [(f"{key[0]}/" * several + key[2], each) for key, each in groups.items()]


def _kind(item: Any) -> str:
    return text(item.attrs.get("neurodata_type", ""))


def _digits(item: Any) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,18}", name_of(item))]


def _inside(store: Store, path: str) -> list[Any]:
    items = [each for each in store.root.get(path, {}).values() if each is not None]
    return sorted(items, key=lambda each: (int(each.attrs.get("sweep_number", 0)), _digits(each)))


def electrode_of(series: Any) -> str:
    return getattr(series.get("electrode", getlink=True), "path", "").rpartition("/")[2]


def _identity(store: Store, series: Any) -> Identity:
    """What a response shares with its stimulus."""
    if (number := series.attrs.get("sweep_number")) is not None:
        return electrode_of(series), "number", float(number)
    if "starting_time" in series:
        return electrode_of(series), "start", store.setting(series["starting_time"])[0]
    return electrode_of(series), "start", store.numbers(series["timestamps"], slice(0, 1))[0]


def _tabled(store: Store) -> list[Sweep]:
    table = store.root.get(f"{_TABLES}/intracellular_recordings")
    if table is None or "responses/response" not in table:
        return []

    def parts(column: str, kind: str) -> list[Part | None]:
        """A row that has none gives -1 for its first sample."""
        rows = store.read(table[column])[["idx_start", "count", "timeseries"]].tolist()
        found = [Part(store.root[series], slice(first, first + n)) for first, n, series in rows]
        return [p if p.rows.start >= 0 and _kind(p.series) == kind else None for p in found]

    pairs = zip(
        parts("responses/response", _RESPONSE), parts("stimuli/stimulus", _STIMULUS), strict=True
    )
    sequences = _sequences(store)
    return [Sweep(one, other, sequences.get(row)) for row, (one, other) in enumerate(pairs) if one]


def _sequences(store: Store) -> dict[int, tuple[int, str]]:
    """For each row of the table of recordings, the sequence to which it belongs."""
    if (table := store.root.get(f"{_TABLES}/sequential_recordings")) is None:
        return {}

    def ragged(path: str) -> list[np.ndarray]:
        entries, ends = (store.read(store.root[f"{_TABLES}/{path}{end}"]) for end in ("", "_index"))
        return np.split(entries, ends[:-1].astype(int))

    together = ragged("simultaneous_recordings/recordings")
    names = store.texts(table["stimulus_type"])
    return {
        int(row): (place, names[place])
        for place, moments in enumerate(ragged("sequential_recordings/simultaneous_recordings"))
        for moment in moments
        for row in together[moment]
    }
