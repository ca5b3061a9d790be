"""The HTML of results: the report's page, and the table that a notebook shows."""

from typing import Any

import jinja2

from jaxgate.report import posterior_tables, tables, verdict
from jaxgate.stored import Outcome, strict_json
from jaxgate.traces.amplifier import worded

_TEMPLATES = jinja2.Environment(
    loader=jinja2.ChoiceLoader(
        [jinja2.PackageLoader(f"jaxgate.{package}", ".") for package in ("report", "cells")]
    ),
    autoescape=True,
    trim_blocks=True,
    undefined=jinja2.StrictUndefined,
)


def render(template: str, **values: Any) -> str:
    tools = {"tables": tables, "posterior": posterior_tables, "json": strict_json}
    tools["amplifier"] = worded
    return _TEMPLATES.get_template(template).render(tools | values)


def fragment(result: Outcome) -> str:
    return render("notebook.html", result=result, verdict=verdict.of_fit(result))
