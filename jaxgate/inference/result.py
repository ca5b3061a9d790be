"""The outcome of a fit, and its stored form, `result.json`."""

import json
import math
import os
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgate.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    """One parameter of a fit.

    `interval` is the 95 % interval, with None for an end that the data do not bound. `method` is
    how it was found: "jacobian", "valley" or "profile". `identifiable` is None for a fixed value.
    """

    value: float | None
    unit: str
    meaning: str
    free: bool
    identifiable: bool | None
    stderr: float | None = None
    interval: tuple[float | None, float | None] | None = None
    method: str | None = None
    at_bound: bool = False


class Curve(NamedTuple):
    """One sweep beside its fit. For latencies, both are the share that has opened."""

    file: int
    name: str
    hold_mV: float
    test_mV: float
    time_ms: NDArray[np.float64]
    data: NDArray[np.float64]
    fitted: NDArray[np.float64]
    smooth_time_ms: NDArray[np.float64]
    smooth: NDArray[np.float64]


@dataclass(frozen=True, repr=False)
class FitResult:
    """A finished fit. Its fields are those of `result.json`, which the manual describes.

    `result.parameters["Db"]` is an `Estimate`. Read `converged` and `warnings` before the numbers.
    """

    model: str
    converged: bool
    rms: float | None
    unit: str | None
    n_points: int
    n_free: int
    aicc: float | None
    parameters: dict[str, Estimate]
    combinations: dict[str, Estimate]
    warnings: list[str]
    notes: list[str]
    data: list[dict[str, Any]]
    uncertainty: dict[str, Any]
    profiles: dict[str, dict[str, list[float]]]
    search: dict[str, Any]
    study: dict[str, Any]
    versions: dict[str, str]
    # Not stored: the curves, and a model that is not built in.
    curves: tuple[Curve, ...] = field(default=(), compare=False, metadata={"stored": False})
    own_model: Any = field(default=None, compare=False, metadata={"stored": False})

    def __repr__(self) -> str:
        free = ", ".join(f"{k}={x.value:.4g}" for k, x in self.parameters.items() if x.free)
        status = "converged" if self.converged else "NOT converged"
        return f"<FitResult {self.model}, {status}, {len(self.warnings)} warning(s): {free}>"

    @property
    def values(self) -> dict[str, float | None]:
        """Every parameter's value, by name."""
        return {name: estimate.value for name, estimate in self.parameters.items()}

    def predict(
        self, hold_mV: float, test_mV: float, time_ms: Any, *, file: int = 0, gain: Any = None
    ) -> NDArray[np.float64]:
        """The fitted model for any step, in the unit and conditions of the fit's `file`.

        With a gain for each sweep, a step that was not fitted needs `gain`. For a fit to first
        latencies the prediction is the share of the channels that have opened.
        """
        from jaxgate.inference.predict import predict

        return predict(self, hold_mV, test_mV, time_ms, file, gain)

    def to_json(self) -> str:
        """The text of `result.json`: strict JSON, with null for what is not finite."""
        record = {"format_version": FORMAT_VERSION} | {
            name: getattr(self, name) for name in _STORED
        }
        return strict_json(record)


_STORED = [each.name for each in fields(FitResult) if each.metadata.get("stored", True)]


def strict_json(record: Any) -> str:
    return json.dumps(_plain(record), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    value = asdict(value) if isinstance(value, Estimate) else value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load_result(path: str | os.PathLike[str], model: Any = None) -> FitResult:
    """Load `result.json`, or the folder that holds it. `model` is needed only for your own."""
    file = Path(path, "result.json") if os.path.isdir(path) else Path(path)
    try:
        record = json.loads(file.read_bytes())
        check_version(file, record["format_version"])
        stored = {name: record[name] for name in _STORED}
        for table in ("parameters", "combinations"):
            stored[table] = {name: _estimate(**entry) for name, entry in record[table].items()}
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}. Check the path.") from error
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{file} is not a whole result.json: give one that a fit wrote."
        ) from error
    return FitResult(**stored, own_model=model)


def _estimate(interval: Any, **entry: Any) -> Estimate:
    return Estimate(interval=interval and tuple(interval), **entry)


def check_version(path: Path, version: Any) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this jaxgate reads {FORMAT_VERSION}: "
            "upgrade jaxgate, or correct the number."
        )
