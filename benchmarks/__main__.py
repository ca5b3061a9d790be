"""`python -m benchmarks [NAME...]` prints the figures as Markdown tables."""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import jax

NAMES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if "\ndef measure(" in path.read_text(encoding="utf-8")
]

jax.config.update("jax_enable_x64", True)
libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "scipy", "numpy"))
machine = f"{os.cpu_count()} cores, {jax.default_backend()}"
print(f"{machine}, Python {platform.python_version()}, {libraries}")
for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"unknown benchmark {name}: choose from {', '.join(NAMES)}")
    print(f"\n## {name}\n\n| Measured | Figure | Detail |\n|---|---|---|")
    for what, figure, detail in import_module(f"benchmarks.{name}").measure():
        print(f"| {what} | {float(f'{figure:.3g}'):g} | {detail} |", flush=True)
