"""Recognise a file by what is in it, never by its extension, and read it."""

import re
from pathlib import Path

from config.text import decode
from storage.files import daystar, esl, ht, ivswinger, mpert
from storage.files.contents import Contents, FileError, ReadOptions
from storage.files.ivcurves import read_json
from storage.files.plain import NothingKnown, open_table, read_table
from storage.files.points import curves_along_rows, row_role
from storage.files.sheet import Sheet, text_sheet, workbook_sheets

MAX_BYTES = 512 << 20
MAX_POINTS = 100_000
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx or CSV",
    b"\x1f\x8b": "a compressed file; unpack it first",
    b"SQLite format": "a database; a store is named with --db",
    b'"TOB': "a binary Campbell table; convert it to TOA5 with CardConvert",
}
_DEFAULTS = ReadOptions()


def read_file(path: Path, options: ReadOptions = _DEFAULTS) -> Contents:
    """Everything in a file. Raises FileError, whose message starts with the path."""
    contents = Contents()
    try:
        _read(path, options, contents)
        longest = max((len(sweep.v) for sweep in contents.sweeps if sweep.v is not None), default=0)
        if longest > MAX_POINTS:
            raise FileError(
                f"a curve has {longest:,} points, over the limit of {MAX_POINTS:,}; if these are "
                "many curves, name the column that tells them apart with --column curve=NAME"
            )
    except FileError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from None
    return contents


def _read(path: Path, options: ReadOptions, contents: Contents) -> None:
    data = _bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(workbook_sheets(data), options, contents)
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise NothingKnown(f"this is {what}")
    try:
        text = decode(data).text
    except ValueError as error:
        raise NothingKnown(f"{error}; expected CSV, text, XML, JSON or xlsx") from None
    del data
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    start = text[:4096].lstrip()
    if not start:
        raise FileError("the file is empty; export it again")
    if start.startswith("<"):
        return daystar.read_xml(text, options, contents)
    if re.match(r'\{\s*["}]|\[\s*[{\]]', start):
        return read_json(text, options, contents)
    _read_sheet(text_sheet(text), options, contents)
    if len(contents.sweeps) == 1 and contents.sweeps[0].time is None:
        ivswinger.describe(contents.sweeps[0], path, options, contents)
    return None


def _bytes(path: Path) -> bytes:
    if path.stat().st_size <= MAX_BYTES:
        # A pipe has no size.
        with path.open("rb") as file:
            data = file.read(path.stat().st_size or MAX_BYTES + 1)
        if len(data) <= MAX_BYTES:
            return data
    raise FileError(f"the file is over the limit of {MAX_BYTES >> 20} MiB; split it")


def _read_sheet(sheet: Sheet, options: ReadOptions, contents: Contents) -> None:
    if (count := mpert.count_column(sheet)) is not None:
        mpert.read_mpert(sheet, count, options, contents)
    elif {row_role(row) for _, row in sheet.head[:30]} >= {"v", "i"}:
        contents.sweeps += curves_along_rows(sheet.rows())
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
    for sheet in sheets:
        before = len(contents.sweeps)
        try:
            _read_sheet(sheet, options, contents)
            used.append((sheet, contents.sweeps[before:]))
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
    for sheet, sweeps in used if len(used) > 1 else []:
        if len(sweeps) == 1 and sweeps[0].label is None:
            sweeps[0].label = sheet.name
