"""Which dipole a command takes when it compares holding potentials."""

from jaxgate.cli.messages import say


def with_fixed_dipole(settings: dict[str, float | None]) -> dict[str, float | None]:
    """The settings, with the resting dipole unless they name another; says so if they do not."""
    from jaxgate.ensemble.fields import RESTING_DIPOLE_mV

    if "dipole_mV" in settings:
        return settings
    say(
        f"Several holding potentials: the dipole is fixed at {RESTING_DIPOLE_mV:g} mV. "
        "--set dipole_mV=hold lets it follow the hold."
    )
    return {**settings, "dipole_mV": RESTING_DIPOLE_mV}
