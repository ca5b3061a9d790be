"""The command's compilation cache."""

import os
import subprocess
import sys

from jaxgate.cli import cache

PROGRAM = """
from jaxgate.cli import cache
cache.configure()
import jax
print(jax.jit(lambda x: 2 * x)(21))
"""


def test_a_truncated_entry_is_replaced(tmp_path):
    environment = {k: x for k, x in os.environ.items() if not k.startswith("JAX_")}

    def run():
        words, folder = [sys.executable, "-c", PROGRAM], {"JAXGATE_CACHE": str(tmp_path)}
        done = subprocess.run(words, env=environment | folder, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("42\n", "")

    run()
    (entry,) = tmp_path.iterdir()
    size = entry.stat().st_size
    entry.write_bytes(entry.read_bytes()[: size // 2])
    run()
    assert entry.stat().st_size > 0.9 * size


def test_the_oldest_entries_go_and_other_files_stay(tmp_path):
    names = ["notes.txt", "traced-" + "a" * 64, *(f"jit_f-{i}-cache" for i in range(4))]
    for age, name in enumerate(names):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache.trim(tmp_path, limit=250)
    assert {path.name for path in tmp_path.iterdir()} == {names[0], *names[2:4]}
