"""Answers that are files: CSV, and what is attached to notes."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any
from urllib.parse import quote

from starlette.responses import Response, StreamingResponse

from storage.queries.csv_export import safe_row
from storage.store.notes import Attachment, image_type

_ROWS_A_CHUNK = 500


def table_download(name: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Response:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    cells = ([_cell(row.get(column)) for column in columns] for row in rows)
    return csv_download(name, [columns, *map(safe_row, cells)])


def csv_download(name: Sequence[str], rows: Iterable[Sequence[Any]]) -> Response:
    """`rows` begin with the headings, and are already safe for a spreadsheet."""

    def chunks() -> Iterator[str]:
        remaining = iter(rows)
        while some := list(islice(remaining, _ROWS_A_CHUNK)):
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(some)
            yield text.getvalue()

    headers = {"Content-Disposition": _disposition("attachment", f"{'-'.join(name)}.csv")}
    return StreamingResponse(chunks(), headers=headers, media_type="text/csv")


def attachment_download(attachment: Attachment) -> Response:
    """Only what begins as a raster image is shown; the rest, SVG too, is saved and never run."""
    kind = image_type(attachment.content)
    headers = {
        "Content-Disposition": _disposition("inline" if kind else "attachment", attachment.name),
        "Content-Security-Policy": "default-src 'none'; sandbox",
    }
    return Response(attachment.content, 200, headers, kind or "application/octet-stream")


def _cell(value: object) -> object:
    return "; ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _disposition(how: str, name: str) -> str:
    harmless = re.sub(r"[^\w.-]+", "_", name).lstrip(".")[-120:] or "file"
    fallback = re.sub(r"[^\w.-]", "_", harmless, flags=re.ASCII)
    return f"{how}; filename=\"{fallback}\"; filename*=UTF-8''{quote(harmless)}"
