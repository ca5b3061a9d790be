"""`jaxgate predict`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from jaxgate.cli.groups import Grouped, option
from jaxgate.cli.messages import lead, say, tell, write
from jaxgate.cli.options import protocols_of, stored_fit
from jaxgate.cli.protocols import blank_sweeps
from jaxgate.cli.reading import read_options
from jaxgate.errors import InputError
from jaxgate.files import check_folder
from jaxgate.traces.model import CONDITIONS
from jaxgate.traces.options import checked, flag

if TYPE_CHECKING:
    from jaxgate.stored import Outcome
    from jaxgate.traces.model import Traces


@click.command(cls=Grouped)
@click.argument("path", metavar="RESULT")
@click.argument("source", metavar="[FILE]", required=False)
@option("Fit", "--file", type=click.IntRange(1), help="Which of the fit's files gives the gain.")
@option("Fit", "--gain", metavar="G", help="A number or 'best', in place of the fitted gain.")
@option(
    "Without a file", "--duration", metavar="MS", help="Of a sweep; the protocol's, or the fit's."
)
@option("Without a file", "--points", type=click.IntRange(2), help="Times in a sweep.")
@option(
    "Output", "--out", type=Path, metavar="DIR", help="Write the curves, the rms and a plot here."
)
@read_options
def predict(
    path: str,
    source: str | None,
    file: int | None,
    gain: str | None,
    out: Path | None,
    reading: dict[str, Any],
    **times: Any,
) -> int:
    """Take a stored fit to another recording, or to a protocol.

    RESULT is a fit's result.json or its folder. With FILE, which is read as for a fit, this prints
    how far the prediction misses it. With --protocol or --test in its place, it prints the curves
    as tidy CSV, in the conditions of the fit unless flags give others.
    """
    from jaxgate.traces.reader import describe, read
    from jaxgate.traces.tidy import to_csv

    if out is not None:
        check_folder(out)
    result = stored_fit(path, file or 1)
    place = file and file - 1
    if source is None:
        from jaxgate.workflows.predict_recording import predict_protocols

        blank = _asked_for(result, place or 0, reading, **times)
        prediction = predict_protocols(result, blank, place or 0, gain)
    else:
        for name in (name for name, value in times.items() if value is not None):
            raise InputError(f"{source} gives the times: leave out --{name}.")
        data = read(source, **reading)
        say(describe(data))
        from jaxgate.workflows.predict_recording import predict_recording

        prediction = predict_recording(result, data, place, gain)
    if source is None and out is None:
        click.echo(to_csv(prediction.traces).encode(), nl=False)
    else:
        lead(prediction.summary())
    tell(prediction.findings, out is not None)
    if out is not None:
        write(out, prediction.files())
    elif source is not None:
        say("--out DIR would write the curves and a plot.")
    return 0 if result.converged else 1


def _asked_for(
    result: "Outcome", file: int, reading: dict[str, Any], duration: Any, points: int | None
) -> "Traces":
    from jaxgate.workflows.predict import recording_of

    if not {"protocol", "test_mV"} & reading.keys():
        raise InputError("there is nothing to predict: give FILE, --protocol or --test.")
    for name in sorted(reading.keys() - {*CONDITIONS, "protocol", "hold_mV", "test_mV"}):
        raise InputError(f"{flag(name)} is for reading a recording: give FILE, or leave it out.")
    checked(reading)
    fitted, text = result.data[file]["sweeps"], reading.get("protocol")
    if text and ("test" in text.lower()) != ("test_mV" in reading):
        raise InputError("--test goes with the word test in the protocol: give both, or neither.")
    holds = np.ravel(reading.get("hold_mV", fitted[0]["hold_mV"])).tolist()
    commands = protocols_of(text, holds, np.ravel(reading.get("test_mV", [])).tolist())
    longest = max(sweep["time_deciles_ms"][-1] for sweep in fitted)
    blank = recording_of(result, file, blank_sweeps(commands, duration, points, longest))
    return replace(
        blank, name="the prediction", **{k: reading[k] for k in reading.keys() & CONDITIONS}
    )
