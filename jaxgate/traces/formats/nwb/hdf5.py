"""An HDF5 file in memory, read within the limits and without following it to other files."""

import math
import zlib
from io import BytesIO
from typing import Any

import numpy as np

from jaxgate.errors import InputError
from jaxgate.traces.recording import MAX_BYTES, MAX_SWEEPS, MAX_VALUES, Floats, check_size

_MOST_LINKS = 500_000
_MOST_CHUNKS = 100_000  # in a dataset; HDF5 takes some kB of memory for each
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3  # HDF5's numbers of filters
_LARGEST_RATIO = 100  # of another filter: LZF's is 88
_ELSEWHERE = "it refers to other files, which are not opened. Export one that holds all its data."


class Store:
    def __init__(self, data: bytes) -> None:
        import h5py

        self.root = h5py.File(BytesIO(data), "r")
        self._values = self._bytes = self._chunks = 0  # that were read so far
        self._shared: dict[Any, np.ndarray] = {}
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
        size = dataset.size or 0
        if part is not None and size:
            size = size // len(dataset) * len(range(*part.indices(len(dataset))))
        self._values += size
        check_size(self._values, MAX_VALUES, "samples")
        if part is None or size == dataset.size:
            return self._unpacked(dataset)
        if dataset.id not in self._shared:  # many sweeps lie in it, so it is unpacked once
            self._shared[dataset.id] = self._unpacked(dataset)
        return self._shared[dataset.id][part]

    def _unpacked(self, dataset: Any) -> np.ndarray:
        if dataset.is_virtual or dataset.external:
            raise InputError(_ELSEWHERE)
        if not dataset.chunks:
            self._count(dataset.nbytes)
        else:  # a chunk is unpacked whole, however little of it is in use
            count = math.prod(
                -(-a // b) for a, b in zip(dataset.shape, dataset.chunks, strict=True)
            )
            size = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
            self._count(count * size)
            self._chunks += count
            check_size(count, _MOST_CHUNKS, "chunks")
            check_size(self._chunks, 10 * _MOST_CHUNKS, "chunks")
            _check_chunks(dataset, size)
        if dataset.dtype.hasobject and dataset.shape:
            # Any number of entries may point at one long text, so each is measured first.
            check_size(dataset.size, 2 * MAX_SWEEPS, "texts and references")
            for index in np.ndindex(dataset.shape):
                entry = dataset[index]
                parts = entry.tolist() if isinstance(entry, np.void) else [entry]
                self._count(sum(len(each) for each in parts if hasattr(each, "__len__")))
        return np.asarray(dataset[()])

    def _count(self, size: int) -> None:
        self._bytes += size
        check_size(self._bytes, MAX_BYTES, "bytes unpacked")

    def numbers(self, dataset: Any, part: slice | None = None) -> Floats:
        if dataset.dtype.kind not in "iuf":
            raise ValueError("not numbers")
        return self.read(dataset, part).astype(float)

    def setting(self, dataset: Any) -> Floats:
        return exact(self.read(dataset).ravel())

    def texts(self, dataset: Any) -> list[str]:
        return [text(each) for each in self.read(dataset).ravel()]


def _check_chunks(dataset: Any, size: int) -> None:
    """HDF5 inflates a chunk to whatever size it turns out to have, not to the one declared."""
    pipeline = dataset.id.get_create_plist()
    filters = [pipeline.get_filter(n)[0] for n in range(pipeline.get_nfilters())]
    packing = [number for number in filters if number not in (_SHUFFLE, _CHECKSUM)]
    if not packing:
        return
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    for chunk in chunks:
        length, others = chunk.size, len(packing)
        if packing[-1] == _DEFLATE and not chunk.filter_mask >> filters.index(_DEFLATE) & 1:
            stored = dataset.id.read_direct_chunk(chunk.chunk_offset)[1]
            length, others = _inflated_size(stored, size + 1024), others - 1
        if length > size + 1024 or packing.count(_DEFLATE) > 1:
            raise InputError(
                f"it is too large: a chunk of {dataset.name[-60:]} unpacks beyond the {size:,} "
                "bytes that it declares. Copy the file again, or export its sweeps as CSV."
            )
        check_size(length * _LARGEST_RATIO**others, MAX_BYTES, "bytes unpacked at worst")


def _inflated_size(stored: bytes, most: int) -> int:
    """Counted a piece at a time, and no further than just beyond `most`."""
    stream, size = zlib.decompressobj(), 0
    while size <= most and (piece := stream.decompress(stored, 2**22)):
        size, stored = size + len(piece), stream.unconsumed_tail
    return size


def exact(numbers: Any) -> Floats:
    """The decimals that were meant: 1e-12 in 32 bits would be 9.99999996e-13 in 64."""
    numbers = np.asarray(numbers)
    return (numbers.astype(str) if numbers.dtype == np.float32 else numbers).astype(float)


def name_of(item: Any) -> str:
    return item.name.rpartition("/")[2]


def text(value: Any) -> str:
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip()
