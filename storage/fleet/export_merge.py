"""Merge a store's rows into those that a file holds, a page of each at a time."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from storage.fleet.dataset import within
from storage.fleet.kinds import POINTS, SWEEPS
from storage.fleet.layout import Part
from storage.queries.paging import Span


def merged(
    part: Part, held: Iterator[pa.Table], exported: Iterator[pa.Table], store: str, span: Span
) -> Iterator[pa.Table]:
    """`exported` are all the rows that `store` has in `span`. Both are in the order of the key."""
    streams = [held, exported]
    pages = [part.kind.schema.empty_table()] * 2
    while True:
        pages = [x if len(x) else next(rest, x) for x, rest in zip(pages, streams, strict=True)]
        lasts = [x[part.key][-1] for x in pages if len(x)]
        if not lasts:
            return
        end = pc.min(pa.array(lasts))
        counts = [pc.sum(pc.less_equal(x[part.key], end)).as_py() or 0 for x in pages]
        old, new = (x.slice(0, count) for x, count in zip(pages, counts, strict=True))
        pages = [x.slice(count) for x, count in zip(pages, counts, strict=True)]
        yield _combined(part, old, new, store, span) if len(old) else new


def _combined(part: Part, old: pa.Table, new: pa.Table, store: str, span: Span) -> pa.Table:
    if part.kind is SWEEPS:
        new = _with_points(new, old)
    renewed = set(_identities(part, new))
    replaced = pa.array([each in renewed for each in _identities(part, old)])
    # A store loses imported rows only to a better reading of their file, which has other ids.
    imported = pc.and_(pc.is_valid(old["source"]), pc.equal(old["store"], store))
    gone = pc.or_(replaced, pc.and_(imported, within(old, span)))
    return pa.concat_tables([old.filter(pc.invert(gone)), new]).sort_by(part.key)


def _identities(part: Part, table: pa.Table) -> Iterator[tuple[Any, ...]]:
    columns = (table[x].cast(pa.int64()) if x == "time" else table[x] for x in part.kind.identity)
    return zip(*(column.to_pylist() for column in columns), strict=True)


def _with_points(new: pa.Table, old: pa.Table) -> pa.Table:
    """Points that retention has dropped from the store stay in the data set."""
    if new["v"].null_count == new["n_points"].null_count:
        return new
    rows = pc.index_in(new["id"], old["id"].combine_chunks())
    for name in POINTS:
        points = pc.coalesce(new[name], old[name].take(rows).cast(new[name].type))
        new = new.set_column(new.schema.get_field_index(name), name, points)
    return new
