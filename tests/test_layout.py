"""Imports run one way, and only one file reaches into JAX."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import jax
import jax.numpy as jnp

from jaxgate.numerics import internals

ROOT = Path(__file__).parents[1]


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.glob("jaxgate/**/*.py")
    }
    modules = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{each.name}" for each in node.names)
                graph[name] |= {x if x in modules else node.module for x in inner} & {*modules}
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules) > 100


def test_one_file_holds_every_use_of_internals():
    inner = re.compile(r"jax\.(core|interpreters|extend|_src)|equinox\.internal|eqxi")
    paths = ROOT.glob("jaxgate/**/*.py")
    assert [x.name for x in paths if inner.search(x.read_text("utf-8"))] == ["internals.py"]


def test_the_internals_of_this_version_still_do_what_we_need():
    seen = []
    jax.vmap(lambda x: seen.extend([internals.is_traced(x), internals.is_transformed()]))(
        jnp.ones(2)
    )
    assert seen[0] and not internals.is_traced(jnp.ones(2)), "jax.core.Tracer has changed"
    assert seen[1] and not internals.is_transformed(), "JAX's trace state has changed"
    same = internals.identity("same", lambda x: x + 0)
    slopes = jax.jit(jax.vmap(jax.grad(lambda x: same(x) ** 2)))(jnp.arange(2.0))
    assert slopes.tolist() == [0, 2], "jax.interpreters no longer takes our primitive's rules"
