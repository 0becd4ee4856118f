"""Recognise a file by what is in it, never by its extension, and read it."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from config.text import declared_encoding, decode
from storage.files.contents import Contents, FileError, NothingKnown, ReadOptions, Sweeps
from storage.files.formats import daystar, esl, ht, ivswinger, mpert, pact
from storage.files.formats.ivcurves import read_json
from storage.files.formats.plain_table import open_table, read_table
from storage.files.tables.point_columns import curves_along_rows, row_role
from storage.files.tables.sheet import Sheet, text_sheet, workbook_sheets
from storage.files.tables.text import EXPECTED, PIECE, OtherEncoding, file_pieces

MAX_BYTES = 512 << 20
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx or CSV",
    b"\x1f\x8b": "a compressed file; unpack it first",
    b"SQLite format": "a database; a store is named with --db",
    b'"TOB': "a binary Campbell table; convert it to TOA5 with CardConvert",
}
_JSON = r'\{\s*["}]|\[\s*[{\]]'
_DEFAULTS = ReadOptions()


def read_file(path: Path, options: ReadOptions = _DEFAULTS) -> Contents:
    """Everything in a file. Raises FileError, whose message starts with the path."""
    try:
        return _read(path, options)
    except FileError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from None


def _read(path: Path, options: ReadOptions) -> Contents:
    size, contents = path.stat().st_size, Contents()
    # A pipe has no size, and can be read only once.
    data = _bytes(path, 2 * PIECE if size > 2 * PIECE else size or MAX_BYTES + 1)
    if data.startswith(b"PK\x03\x04"):
        whole = data if len(data) >= size else _bytes(path, size)
        _read_workbook(workbook_sheets(whole), options, contents)
        return contents
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise NothingKnown(f"this is {what}")
    if len(data) < size:
        declared = declared_encoding(data)
        del data
        for encoding in [declared] if declared else ["utf-8", "cp1252"]:
            with suppress(OtherEncoding):
                return _read_large(path, encoding, options)
        # `decode` says where the damage is.
        data = _bytes(path, size)
    try:
        text = decode(data).text
    except ValueError as error:
        raise NothingKnown(f"{error}; {EXPECTED}") from None
    del data
    _read_text(text, tuple, path, options, contents)
    return contents


def _read_large(path: Path, encoding: str, options: ReadOptions) -> Contents:
    def more() -> Iterable[str]:
        return islice(file_pieces(path, encoding), 1, None)

    contents, opening = Contents(), next(file_pieces(path, encoding), "").lstrip("\ufeff")
    _read_text(opening, more, path, options, contents)
    return contents


def _read_text(
    text: str,
    more: Callable[[], Iterable[str]],
    path: Path,
    options: ReadOptions,
    contents: Contents,
) -> None:
    # Only a plain table is read in pieces.
    if re.match(rf"\s*(```|<|{_JSON})", text):
        text, more = "".join([text, *more()]), tuple
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    start = text[:4096].lstrip()
    if not start:
        raise FileError("the file is empty; export it again")
    if start.startswith("<"):
        return daystar.read_xml(text, options, contents)
    if re.match(_JSON, start):
        return (pact.read_metadata if pact.is_metadata(text) else read_json)(
            text, options, contents
        )
    if pact.is_table(sheet := text_sheet(text, more)):
        return pact.read_table(open_table(sheet, options, contents), path)
    _read_sheet(sheet, options, contents)
    if len(contents.sweeps) == 1 and contents.sweeps[0].time is None:
        ivswinger.describe(contents.sweeps[0], path, options, contents)
    return None


def _bytes(path: Path, count: int) -> bytes:
    if path.stat().st_size <= MAX_BYTES:
        with path.open("rb") as file:
            data = file.read(count)
        if len(data) <= MAX_BYTES:
            return data
    raise FileError(f"the file is over the limit of {MAX_BYTES >> 20} MiB; split it")


def _read_sheet(sheet: Sheet, options: ReadOptions, contents: Contents) -> None:
    if (count := mpert.count_column(sheet)) is not None:
        mpert.read_mpert(sheet, count, options, contents)
    elif {row_role(row) for _, row in sheet.head[:30]} >= {"v", "i"}:
        contents.sweeps.extend(curves_along_rows(sheet.rows()))
    elif line := daystar.log_header(sheet):
        daystar.read_log(open_table(sheet, options, contents, line))
    else:
        table = open_table(sheet, options, contents)
        read_table(table)
        if esl.is_esl(table) and contents.sweeps:
            esl.describe(contents.sweeps[-1], table, options, contents)
        elif any("TOA5" in row for row in table.header.above):
            contents.format = "Campbell TOA5"


def _read_workbook(sheets: list[Sheet], options: ReadOptions, contents: Contents) -> None:
    if samples := ht.samples_sheet(sheets):
        ht.read_workbook(sheets, samples, options, contents)
        return
    passed_over: list[tuple[Sheet, FileError]] = []
    used = []
    sweeps = contents.sweeps
    for sheet in sheets:
        contents.sweeps = Sweeps()
        try:
            _read_sheet(sheet, options, contents)
            used.append((sheet, contents.sweeps))
        except NothingKnown as error:
            passed_over.append((sheet, error))
        except FileError as error:
            raise FileError(f"sheet {sheet.name!r}: {error}") from None
    if not used:
        largest = max(passed_over, key=lambda each: len(each[0].text), default=None)
        raise largest[1] if largest else NothingKnown("the workbook has no sheets")
    for sheet, _ in passed_over:
        if len(sheet.head) > 5:
            contents.warn(f"sheet {sheet.name!r} has no known columns; left out")
    for sheet, found in used:
        if len(used) > 1 and len(found) == 1 and found[0].label is None:
            found[0].label = sheet.name
        sweeps.extend(found)
    contents.sweeps = sweeps
