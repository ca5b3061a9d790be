"""The amplifier's settings in NWB 2: the fields of a series, or the comments that MIES writes."""

import re
from typing import Any

from jaxgate.traces.amplifier import settings
from jaxgate.traces.formats.nwb.hdf5 import Store, text

# As in "HS#0:RsComp Correction: 70.00 %", where HS#0 is the headstage.
_COMMENT = re.compile(r"(?:HS#(\d+):)?(.{1,80}): ?(On|Off|[-+]?\d+\.?\d*(?:e[-+]?\d+)?)(?: .*)?")
_TEMPERATURE = re.compile(r"(?i)Async.*Bath Temperature\]?")


def comments_of(series: Any, electrode: str) -> dict[str, float]:
    """The numbers and switches of this electrode's headstage, and those common to all."""
    lines = re.split(r"[\r\n]+", text(series.attrs.get("comments", ""))[:100_000])
    entries = [found.groups() for line in lines if (found := _COMMENT.fullmatch(line.strip()))]
    stages = {stage for stage, *_ in entries} - {None}
    own = stages if len(stages) == 1 else set(re.findall(r"\d+$", electrode))
    return {
        key: float({"On": 1, "Off": 0}.get(value, value))
        for stage, key, value in entries
        if stage is None or stage in own
    }


def hold_of(comments: dict[str, float]) -> float:
    """What the amplifier added to the stimulus, in mV."""
    return comments.get("V-Clamp Holding Level", 0.0) * comments.get("V-Clamp Holding Enable", 1)


def settings_of(store: Store, series: Any, comments: dict[str, float]) -> dict[str, float]:
    def stated(field: str, scale: float, key: str, switch: str) -> float | None:
        """Zero for a setting that was switched off. Its field is in ohms, farads or percent."""
        if not comments.get(switch, 1):
            return 0.0
        value = store.setting(series[field])[0] * scale if field in series else float("nan")
        return value if value >= 0 else comments.get(key)

    whole_cell = "Whole Cell Comp Enable"
    told = stated("whole_cell_series_resistance_comp", 1e-6, "Whole Cell Comp Resist", whole_cell)
    capacitance = stated("whole_cell_capacitance_comp", 1e12, "Whole Cell Comp Cap", whole_cell)
    percent = stated("resistance_comp_correction", 1.0, "RsComp Correction", "RsComp Enable")
    celsius = next((value for key, value in comments.items() if _TEMPERATURE.fullmatch(key)), 0.0)
    return settings(
        told or 0.0,
        None if percent is None else (told or 0.0) * percent / 100,
        capacitance_pF=capacitance or 0.0,
        filter_kHz=comments.get("LPF Cutoff", 0.0) / 1e3,
        temperature_K=celsius + 273.15 if 1 < celsius < 50 else 0.0,  # else no sensor was there
    )
