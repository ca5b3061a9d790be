"""`jaxgate datasets`."""

import click


@click.command()
def datasets() -> None:
    """List the built-in data, each with its kind and source."""
    from jaxgate.traces.datasets import built_in
    from jaxgate.traces.reader import read_any

    found = [read_any(name) for name in built_in()]
    width = max((len(data.name) for data in found), default=0)
    for data in found:
        source = data.metadata.get("source", "")
        if data.metadata.get("digitized_by", "").startswith("model-digitized"):
            source += "; model-digitized"
        click.echo(f"{data.name:{width}}  {data.kind or 'unstated':9}  {source}")
