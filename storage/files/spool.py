"""Keep what a large file holds in a temporary file, so that memory does not grow with it."""

import pickle
import tempfile
import weakref
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import IO, Generic, TypeVar

Item = TypeVar("Item")

_BATCH_BYTES = 2 << 20


class Shelf:
    """The file has no name, and goes with the last thing that is on it."""

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def put(self, item: Item) -> Callable[[], Item]:
        """Returns what fetches a copy of the item."""
        data = memoryview(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
        size = len(data)
        try:
            start = self._file.seek(0, 2)
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            cure = "large files need temporary space; set TMPDIR to a folder that has it"
            raise OSError(error.errno, f"{error.strerror}: {cure}") from None

        def fetch() -> Item:
            self._file.seek(start)
            found: Item = pickle.loads(self._file.read(size))
            return found

        return fetch


class Spool(ABC, Generic[Item]):
    """A list that only grows. Only its last item is sure to keep a change made to it."""

    def __init__(self) -> None:
        self._shelf = Shelf()
        self._batches: list[Callable[[], list[Item]]] = []
        self._starts = [0]
        self._newest: list[Item] = []
        self._size = 0

    @abstractmethod
    def size_of(self, item: Item) -> int:
        """Roughly its bytes in memory."""

    def append(self, item: Item) -> None:
        if self._size > _BATCH_BYTES:
            self._batches.append(self._shelf.put(self._newest))
            self._starts.append(len(self))
            self._newest, self._size = [], 0
        self._newest.append(item)
        self._size += self.size_of(item)

    def extend(self, items: Iterable[Item]) -> None:
        for item in items:
            self.append(item)

    def __len__(self) -> int:
        return self._starts[-1] + len(self._newest)

    def batches(self) -> Iterator[list[Item]]:
        """All items, in lists of a few megabytes."""
        for fetch in self._batches:
            yield fetch()
        if self._newest:
            yield self._newest

    def __iter__(self) -> Iterator[Item]:
        return chain.from_iterable(self.batches())

    def __getitem__(self, place: int) -> Item:
        place = range(len(self))[place]
        batch = bisect_right(self._starts, place) - 1
        items = self._batches[batch]() if batch < len(self._batches) else self._newest
        return items[place - self._starts[batch]]
