"""The bubble model of Kv channel gating, differentiable in JAX and fitted with optax."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that reading a file never waits for JAX.
_EXPORTS = {
    "errors": ["ComputationError", "InputError"],
    "protocol": ["Protocol", "Ramp", "Step"],
    "physics.channel": ["Channel"],
    "physics.quasistatic": ["quasi_static", "resting_state"],
    "physics.passage": ["delay"],
    "physics.open_state": ["open_current", "open_state"],
    "physics.pnp": ["pnp_start", "pnp_step", "simulate_pnp"],
    "physics.trajectory": ["trajectory"],
    "physics.thermal.parameters": ["Thermal"],
    "physics.thermal.probability": ["open_probability"],
    "ensemble.population": ["Population"],
    "ensemble.mean": ["mean_current", "open_fraction"],
    "ensemble.area": ["Area"],
    "ensemble.sample": ["sample_channels", "sample_current"],
    "ensemble.openings": ["sample_openings"],
    "ensemble.batch": ["map_ensemble"],
    "ensemble.sensitivities": ["sensitivity"],
    "ensemble.box": ["global_sensitivity"],
    "traces.model": ["Latencies", "Sweep", "Traces"],
    "traces.reader": ["read", "read_latencies"],
    "parameters": ["Parameter"],
    "models.model": ["Model"],
    "models.markov": ["markov_model"],
    "workflows.fit": ["fit"],
    "cells.fitting": ["fit_each"],
    "cells.measure": ["measure"],
    "workflows.result": ["FitResult", "load_result"],
    "workflows.compare": ["compare"],
    "workflows.design": ["design"],
    "report.save": ["save_report"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'jaxgate' has no attribute {name!r}")
    return getattr(import_module(f"jaxgate.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
