"""A data set: open it or refuse it, list its files, and read and rewrite them by row groups."""

import json
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from storage.fleet.folder import Changed, Folder
from storage.fleet.kinds import TIME, Kind
from storage.fleet.layout import ALL, Part, owner_folder
from storage.queries.paging import Span
from storage.store.errors import StoreError

FORMAT_VERSION = 2
MARKER = "_ivdaq.json"

_GROUP_BYTES = 2_000_000
_ATTEMPTS = 3

T = TypeVar("T")


class Damaged(StoreError):
    def __init__(self, place: str, path: str, why: object) -> None:
        reason = "".join(c for c in str(why).partition("\n")[0][:200] if c.isprintable())
        super().__init__(
            f"{place}/{path} is damaged ({reason.rstrip('. ')}); "
            "remove that file and export its store again"
        )


class DataSet:
    """Pickles as its address and id, so a worker opens it with credentials of its own."""

    def __init__(self, place: str, *, create: bool = False) -> None:
        self.place = place.rstrip("/") or place
        self.folder = Folder(self.place)
        marker = self.read_json(MARKER) or (self._create() if create else None)
        if marker is None:
            raise StoreError(
                f"there is no data set at {self.place}: `ivdaq export --format parquet` makes one"
            )
        if type(marker.get("format")) is not int:
            raise Damaged(self.place, MARKER, "it names no format")
        if marker["format"] > FORMAT_VERSION:
            raise StoreError(
                f"{self.place} has format {marker['format']}, newer than this program's "
                f"{FORMAT_VERSION}: upgrade ivdaq"
            )
        self.id = marker.get("id")
        self.has_old_files = marker["format"] < FORMAT_VERSION or "upgrading" in marker

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.folder.address, self.id)

    def _create(self) -> dict[str, Any] | None:
        names = {entry.name for entry in self.folder.entries() or []}
        others = [x for x in names if x != "lost+found" and not x.startswith(f".{MARKER}.")]
        # The catalogue tells a data set that has lost its marker from a stranger's folder.
        if others and not {MARKER, "_sites"} & names:
            raise StoreError(
                f"{self.place} holds other files, such as {min(others)!r}; "
                "name a new or empty folder"
            )
        self.update_json(
            MARKER, lambda old: old or {"format": FORMAT_VERSION, "id": secrets.token_hex(8)}
        )
        return self.read_json(MARKER)

    def read_json(self, path: str) -> dict[str, Any] | None:
        def read() -> dict[str, Any] | None:
            with self._reading(path) as file:
                found = file and json.load(file)
                if file and not (found and isinstance(found, dict)):
                    raise ValueError("it is not the JSON object that ivdaq writes")
                return found  # type: ignore[no-any-return]

        return patiently(read)

    def update_json(
        self, path: str, update: Callable[[dict[str, Any] | None], dict[str, Any]]
    ) -> None:
        def attempt() -> None:
            version = self.folder.version(path)
            text = json.dumps(update(self.read_json(path)), ensure_ascii=False, indent=1)
            with self._draft(path) as draft:
                draft.write_text(text + "\n", encoding="utf-8")
                self.folder.publish(draft, path, version)

        patiently(attempt)

    def parts(self, kind: Kind, site: str, owner: str, span: Span) -> list[Part]:
        """In time order, with undated sweeps last."""
        folder = owner_folder(kind, site, owner)
        first, last = (f"year={end[:4]}" for end in span)
        years = [
            f"{folder}/{entry.name}"
            for entry in self.folder.entries(folder) or []
            if entry.is_folder and first <= entry.name <= last
        ]
        paths = [f"{year}/{x.name}" for year in years for x in self.folder.entries(year) or []]
        found = (Part.parse(kind, site, owner, path) for path in paths)
        return sorted((x for x in found if x and x.meets(span)), key=lambda part: part.stem)

    def groups(self, part: Part, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """A file's row groups, which end between keys; none if it is absent."""
        with self._reading(part.path) as file:
            if file is None:
                return
            # No threads: Arrow's would call back into Python, which can hang it on exit.
            parquet = pq.ParquetFile(file, pre_buffer=False, page_checksum_verification=True)
            is_old = parquet.schema_arrow.equals(part.kind.first_schema)
            if not (is_old or parquet.schema_arrow.equals(part.kind.schema)):
                raise ValueError("its columns are not those that ivdaq writes")
            for index in range(parquet.num_row_groups):
                if is_old:
                    group = part.kind.completed(parquet.read_row_group(index, use_threads=False))
                    yield group if columns is None else group.select(columns)
                else:
                    yield parquet.read_row_group(index, columns, use_threads=False)

    def is_old(self, part: Part) -> bool:
        """Whether a file has the columns of format 1."""
        with self._reading(part.path) as file:
            return bool(file and pq.read_schema(file).equals(part.kind.first_schema))

    def rows(
        self, kind: Kind, site: str, owner: str, span: Span, columns: Sequence[str]
    ) -> pa.Table:
        """`time` and these columns, in time order with the undated last."""
        names = ["time", *columns]

        def read(part: Part) -> list[pa.Table]:
            return [group.filter(within(group, span)) for group in self.groups(part, names)]

        parts = self.parts(kind, site, owner, span)
        groups = [group for part in parts for group in patiently(partial(read, part))]
        return pa.concat_tables(groups) if groups else kind.schema.empty_table().select(names)

    def rewrite(
        self,
        part: Part,
        groups: Callable[[], Iterable[pa.Table]],
        differs: Callable[[], bool] = lambda: True,
    ) -> None:
        """Replace a file by `groups()`, unless `differs()` then denies that there is a need.

        Starts again if the file changes meanwhile.
        """

        def attempt() -> None:
            version = self.folder.version(part.path)
            with self._draft(part.path) as draft:
                written = _write(draft, part.kind.schema, groups())
                if (written or version) and differs():
                    self.folder.publish(draft if written else None, part.path, version)

        patiently(attempt)

    def revise(
        self, part: Part, change: Callable[[pa.Table], tuple[pa.Table | None, T]], *, dry_run: bool
    ) -> list[T]:
        """`change` gives a row group anew, or None, and what it did. Gives the latter of each."""
        outcomes: list[tuple[bool, T]] = []

        def groups() -> Iterator[pa.Table]:
            outcomes.clear()
            for group in self.groups(part):
                changed, outcome = change(group)
                outcomes.append((changed is not None, outcome))
                yield group if changed is None else changed

        if dry_run:
            patiently(lambda: deque(groups(), maxlen=0))
        else:
            self.rewrite(part, groups, lambda: any(differs for differs, _ in outcomes))
        return [outcome for _, outcome in outcomes]

    @contextmanager
    def _reading(self, path: str) -> Iterator[Any]:
        version = self.folder.version(path)
        try:
            yield self.folder.open(path) if version else None
        except (pa.ArrowException, OSError, ValueError, StoreError) as error:
            self._check_unchanged(path, version)
            if isinstance(error, StoreError | MemoryError):
                raise
            raise Damaged(self.place, path, error) from None
        self._check_unchanged(path, version)

    def _check_unchanged(self, path: str, version: object) -> None:
        if self.folder.version(path) != version:
            raise Changed(f"{self.place}/{path} changed while it was read; run this again")

    @contextmanager
    def _draft(self, path: str) -> Iterator[Path]:
        try:
            with self.folder.draft(path) as draft:
                yield draft
        except OSError as error:
            why = error.strerror or error
            raise StoreError(f"cannot write {self.place}/{path}: {why}") from None


def patiently(attempt: Callable[[], T]) -> T:
    """Start again if a file changes meanwhile, as when a worker given up for dead finishes."""
    for _ in range(_ATTEMPTS - 1):
        with suppress(Changed):
            return attempt()
    return attempt()


def within(table: pa.Table, span: Span) -> pa.ChunkedArray:
    """Which rows lie in the span."""
    inside = pc.or_(pc.is_valid(table["time"]), span == ALL)
    for compare, end, none in zip((pc.greater_equal, pc.less), span, ALL, strict=True):
        if end != none:
            inside = pc.and_kleene(inside, compare(table["time"], pa.scalar(end).cast(TIME)))
    return inside


def _reopen(address: str, expected: str) -> DataSet:
    try:
        found = DataSet(address)
        if found.id != expected:
            raise StoreError(f"it finds another data set at {address}")
    except StoreError as error:
        why = str(error).partition(": `ivdaq export")[0]
        raise StoreError(
            f"{why}; each worker needs the folder under the same path or, for S3, the keys "
            "in its own environment"
        ) from None
    return found


def _write(draft: Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> bool:
    """Returns whether there was any row."""
    varied = {"id", "readings", "flag_values", "label"}
    repeating = [x.name for x in schema if x.type == pa.string() and x.name not in varied]
    writer = None
    with ExitStack() as stack:
        for group in _gathered(tables):
            writer = writer or stack.enter_context(
                pq.ParquetWriter(
                    stack.enter_context(draft.open("wb")),
                    schema,
                    compression="zstd",
                    use_dictionary=repeating,
                    use_byte_stream_split=["v.list.element", "i.list.element"],
                    write_page_checksum=True,
                    store_schema=False,
                )
            )
            writer.write_table(group, row_group_size=len(group))
    return writer is not None


def _gathered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small tables joined, since each row group costs a footer entry for every column."""
    held: list[pa.Table] = []
    size = 0
    for table in filter(len, tables):
        held.append(table)
        size += table.nbytes
        if size >= _GROUP_BYTES:
            yield pa.concat_tables(held)
            held, size = [], 0
    if held:
        yield pa.concat_tables(held)
