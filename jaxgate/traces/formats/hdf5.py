"""An HDF5 file in memory, read within the limits and without following it to other files."""

from io import BytesIO
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.raw import MAX_BYTES, MAX_VALUES, Floats, check_size

_MOST_LINKS = 500_000
_ELSEWHERE = "it refers to other files, which are not opened. Export one that holds all its data."


class Store:
    def __init__(self, data: bytes) -> None:
        import h5py

        self.root, self._values = h5py.File(BytesIO(data), "r"), 0
        kinds: list[int] = []

        def note(_: bytes, link: Any) -> bool | None:
            kinds.append(link.type)
            return len(kinds) > _MOST_LINKS or None

        self.root.id.links.visit(note, info=True)
        check_size(len(kinds), _MOST_LINKS, "entries")
        if set(kinds) - {h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT}:
            raise InputError(_ELSEWHERE)

    def read(self, dataset: Any, part: slice | None = None) -> np.ndarray:
        """A dataset or some of its rows, if all that was read so far stays within the limits."""
        if dataset.is_virtual or dataset.external:
            raise InputError(_ELSEWHERE)
        size = dataset.size or 0
        if part is not None and size:
            size = size // len(dataset) * len(range(*part.indices(len(dataset))))
        self._values += size * -(-dataset.dtype.itemsize // 8)
        check_size(self._values, MAX_VALUES, "samples")
        chunk = np.prod(dataset.chunks or 0, dtype=float) * dataset.dtype.itemsize
        check_size(int(chunk), MAX_BYTES, "bytes unpacked")  # a chunk is unpacked whole
        if dataset.dtype.hasobject:  # any number of entries may point at one long text
            check_size(size, 100_000, "texts and references")
        return np.asarray(dataset[() if part is None else part])

    def numbers(self, dataset: Any, part: slice | None = None) -> Floats:
        if dataset.dtype.kind not in "iuf":
            raise ValueError("not numbers")
        return self.read(dataset, part).astype(float)

    def setting(self, dataset: Any) -> Floats:
        return exact(self.read(dataset).ravel())

    def texts(self, dataset: Any) -> list[str]:
        return [text(each) for each in self.read(dataset).ravel()]


def exact(numbers: Any) -> Floats:
    """The decimals that were meant: 1e-12 in 32 bits would be 9.99999996e-13 in 64."""
    numbers = np.asarray(numbers)
    return (numbers.astype(str) if numbers.dtype == np.float32 else numbers).astype(float)


def text(value: Any) -> str:
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip()
