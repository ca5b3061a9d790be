"""The files of `jaxgate simulate --out`."""

import numpy as np

from jaxgate.ensemble.family import Family
from jaxgate.ensemble.sample import Sample
from jaxgate.files import Files
from jaxgate.physics.pnp.results import Run
from jaxgate.report.channel_plot import plot_channel
from jaxgate.report.ensemble_plot import plot_family
from jaxgate.report.style import png
from jaxgate.traces.tidy import to_csv

# Every name that a run may write, so that none is left over from a run of another kind.
_NONE: Files = dict.fromkeys(
    ["current.csv", "total_current.csv", "variance.csv", "records.csv", "latencies.csv"]
)


def family_files(family: Family, mean: np.ndarray, sample: Sample | None) -> Files:
    currents = family.currents(mean)
    files = {
        **_NONE,
        "current.csv": to_csv(currents),
        "simulation.png": png(plot_family(family, currents, sample)),
    }
    if sample is not None:
        records = family.traces(sample.records_pA, f"single channels behind the {family.method}")
        variance = family.traces(sample.variance_pA2, f"variance behind the {family.method}")
        files["records.csv"] = to_csv(records)
        # Tidy CSV has no column for a variance, and none of its own must be read as a current.
        files["variance.csv"] = to_csv(variance).replace(",current_pA\n", ",variance_pA2\n", 1)
        if latencies := family.latencies(np.asarray(sample.latency_ms)):
            files["latencies.csv"] = to_csv(latencies)
    return files


def channel_files(family: Family, run: Run, what: str) -> Files:
    """For the one step of `family`, whose times are the run's."""
    ionic = family.traces([run.current_pA], what)
    total = family.traces([run.total_current_pA[:, 0]], f"total current of {what}")
    return {
        **_NONE,
        "current.csv": to_csv(ionic),
        "total_current.csv": to_csv(total),
        "simulation.png": png(plot_channel(run)),
    }
