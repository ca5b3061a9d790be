"""How the time to read a recording grows with its size, and how quickly a huge one is refused."""

import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from openpyxl import Workbook

from benchmarks.timing import Rows
from jaxgate.errors import InputError
from jaxgate.traces.model import Sweep, Traces
from jaxgate.traces.reader import read
from jaxgate.traces.recording import MAX_BYTES, MAX_VALUES
from jaxgate.traces.tidy import to_csv

TESTS_MV = range(-90, 90, 10)  # a usual recording: 18 sweeps of 7,000 samples
SAMPLES = 7000
LABELS = ["Time (ms)", *(f"{test:+d} mV (pA)" for test in TESTS_MV)]


def _table(samples: int) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=(samples, len(TESTS_MV)))
    return np.column_stack([np.arange(samples) / 100, 100 * noise]).round(4)


def _tidy(path: Path, table: np.ndarray) -> None:
    columns = zip(TESTS_MV, table.T[1:], strict=True)
    sweeps = [Sweep(f"{v} mV", -80, v, table[:, 0], y) for v, y in columns]
    path.write_text(to_csv(Traces(sweeps)), encoding="utf-8")


def _wide(path: Path, table: np.ndarray) -> None:
    np.savetxt(path, table, "%.4f", ",", header=",".join(LABELS), comments="")


def _workbook(path: Path, table: np.ndarray) -> None:
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [LABELS, *table.tolist()]:
        sheet.append(row)
    book.save(path)


def _seconds(action: Callable[[], object], repeats: int) -> float:
    """The least processor time, which other programs on the machine disturb least."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def _growth(
    path: Path, what: str, write: Callable[[Path, np.ndarray], None], samples: int = SAMPLES
) -> tuple[str, float, str]:
    seconds = []
    for length in (samples, 10 * samples):
        write(path, _table(length))
        seconds.append(_seconds(lambda: read(path, hold_mV=-80), 2))
    count = samples * len(TESTS_MV)
    detail = f"{seconds[0]:.2f} s for {count:,} samples, {seconds[1]:.2f} s for {10 * count:,}"
    return f"Reading {what}: time for 10 times the samples", seconds[1] / seconds[0], detail


def _against_numpy(path: Path, samples: int, repeats: int) -> tuple[str, float, str]:
    """Noisy rises, so that the checks have something to look at. NumPy skips the names."""
    table = _table(samples)
    table[:, 1:] += 5000 * (1 - np.exp(-table[:, :1] / table[-1, 0] * 10)) ** 4
    _tidy(path, table.round(4))
    columns = {"delimiter": ",", "skiprows": 1, "usecols": (1, 2, 3, 4), "encoding": "utf-8"}
    ours = _seconds(lambda: read(path), repeats)
    numpy = _seconds(lambda: np.loadtxt(path, **columns), repeats)
    what = f"Reading a tidy CSV of {samples * len(TESTS_MV):,} rows, over numpy.loadtxt"
    return what, ours / numpy, f"{ours:.3f} s with all checks, against {numpy:.3f} s"


def _wide_against_numpy(path: Path) -> tuple[str, float, str]:
    _wide(path, _table(SAMPLES))
    ours = _seconds(lambda: read(path, hold_mV=-80), 5)
    numpy = _seconds(lambda: np.loadtxt(path, delimiter=",", skiprows=1), 5)
    what = f"Reading a wide CSV of {len(TESTS_MV)} sweeps, over numpy.loadtxt"
    return what, ours / numpy, f"{ours:.3f} s with all checks, against {numpy:.3f} s"


def _memory(path: Path) -> tuple[str, float, str]:
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    detail = f"1,260,000 samples in {path.stat().st_size / 1e6:.0f} MB of text"
    return "Reading tidy CSV: peak memory allocated, in MB", peak / 1e6, detail


def _refusal(path: Path, what: str) -> tuple[str, float, str]:
    def refuse() -> None:
        try:
            read(path)
        except InputError as error:
            if "too large" in str(error):
                return
        raise AssertionError(f"{what} was not refused for its size")

    detail = f"{path.stat().st_size / 1e6:.1f} MB on disk"
    return f"Refusing {what}, in seconds", _seconds(refuse, 1), detail


def measure() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        text, book = Path(folder, "recording.csv"), Path(folder, "recording.xlsx")
        rows = [_growth(text, "tidy CSV", _tidy), _memory(text)]
        rows += [_against_numpy(text, 55_556, 3), _against_numpy(text, 1334, 10)]
        rows += [_wide_against_numpy(text)]
        rows += [_growth(text, "wide CSV", _wide), _growth(book, "xlsx", _workbook, SAMPLES // 10)]
        text.write_text("0,0,0,0\n" * (MAX_VALUES // 4 + 1))
        with zipfile.ZipFile(book, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/worksheets/sheet1.xml", b" " * (MAX_BYTES + 1))
        return [
            *rows,
            _refusal(text, "a table past the limit on cells"),
            _refusal(book, "a workbook that unpacks past the limit"),
        ]


if __name__ == "__main__":
    for what, figure, detail in measure():
        print(f"| {what} | {figure:.3g} | {detail} |")
