"""Few distinct lengths of arrays, so that few compilations serve all sizes of data."""

_LONG = 2**16  # beyond this, padding would cost more than another compilation


def roomy(count: int, least: int) -> int:
    """The padded length for `count` entries: a multiple of `least`, at most a half longer."""
    digits = 2 if count <= _LONG else 4  # binary ones that are kept
    step = max(least, 1 << max((count - 1).bit_length() - digits, 0))
    return -(-count // step) * step
