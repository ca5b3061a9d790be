"""Few distinct lengths of arrays, so that few compilations serve all sizes of data."""


def roomy(count: int, least: int) -> int:
    """The padded length for `count` entries: a multiple of `least`, at most a half longer."""
    step = max(least, 1 << max((count - 1).bit_length() - 2, 0))
    return -(-count // step) * step
