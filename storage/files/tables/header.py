"""Find a table's header among titles, notes and rows of units, and give each column its role."""

import re
import unicodedata
from dataclasses import dataclass, field

from storage.files.contents import FileError, ReadOptions, quoted
from storage.files.tables.areas import density_role, density_unit
from storage.files.tables.numbers import is_missing, is_number
from storage.files.tables.packed_curves import is_packed
from storage.files.tables.roles import DIMENSIONS, MAPPABLE, meaning
from storage.files.tables.sheet import SPACES, Sheet, is_value
from storage.files.tables.times import is_clock, is_date
from storage.files.tables.units import Unit, parse_unit


@dataclass
class Column:
    index: int
    name: str
    note: str = ""
    """What the rows between the header and the data say of it."""
    role: str | None = None
    unit: Unit | None = None
    chosen: bool = False

    @property
    def title(self) -> str:
        return self.name or f"column {self.index + 1}"


@dataclass
class Header:
    columns: list[Column]
    line: int
    """The last line before the data."""
    sample: list[list[str]]
    """The first rows of data."""
    above: list[list[str]]
    mapped: set[str] = field(default_factory=set)

    @property
    def named(self) -> bool:
        return any(column.name for column in self.columns)


def find_header(sheet: Sheet, options: ReadOptions, line: int | None = None) -> Header | None:
    """None if the sheet has no rows of data. A format may fix the `line` of the names."""
    lines = [number for number, _ in sheet.head]
    rows = [row for _, row in sheet.head]
    data = [_is_data(row) for row in rows]
    if not any(data):
        return None
    best, best_score = None, (0.0, 0.0)
    for at in range(len(rows)):
        start = next((k for k in range(at + 1, min(at + 5, len(rows))) if data[k]), None)
        if data[at] or start is None or line not in (None, lines[at]):
            continue
        names = _names(rows[at], sheet)
        filled = min(1.0, _filled(names) / _filled(rows[start]))
        known = _known(names, options)
        apart = lines[start] - lines[at] > start - at
        # Titles and notes above a table with no header.
        if known < 2 and (filled <= 0.5 or any(map(is_value, names)) or (apart and not known)):
            continue
        # "V, A" is a row of units if as full a row of names is above it.
        units = sum(parse_unit(name) is not None for name in names) / max(1, _filled(names))
        if units > 0.6 and at and not data[at - 1] and _filled(rows[at - 1]) >= _filled(names):
            continue
        run = next((k for k in range(start, len(rows)) if not data[k]), len(rows)) - start
        score = (min(run, 3) * 10.0 + known, filled)
        if score > best_score or (score == best_score and not known):
            best, best_score = (at, start), score
    if best is None:
        # Of several blocks of numbers, the longest is the table.
        runs = re.finditer("1+", "".join("01"[is_data] for is_data in data))
        start = max(runs, key=lambda run: len(run[0])).start()
        width = max(map(len, rows[start:]))
        columns = [Column(index, "") for index in range(width)]
        header = Header(columns, lines[start - 1] if start else 0, rows[start:], rows[:start])
    else:
        at, start = best
        # Rows with missing values under the header are data, not units.
        start = next((k for k in range(at + 1, start) if any(map(is_value, rows[k]))), start)
        columns = _columns(_names(rows[at], sheet), rows[at + 1 : start])
        header = Header(columns, lines[start - 1], rows[start:], rows[:at])
    named = filled_width([column.name for column in header.columns])
    del header.columns[max(named, *map(filled_width, header.sample)) :]
    _check_against_values(header)
    _judge_by_company(header)
    _find_densities(header.columns)
    _apply_mapping(header, options)
    return header


def filled_width(row: list[str]) -> int:
    return next((k for k in range(len(row), 0, -1) if row[k - 1]), 0)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _known(names: list[str], options: ReadOptions) -> int:
    roles = {meaning(name).role for name in names[:300]} - {None}
    wanted = set(map(_plain, options.columns.values())) & set(map(_plain, names))
    return len(roles) + 2 * len(wanted) + 15 * (roles >= {"v", "i"})


def _is_data(row: list[str]) -> bool:
    cells = [cell for cell in row[:300] if not is_missing(cell)]
    if row[0].startswith("#"):
        return False
    values = sum(map(is_value, cells)) + sum(cell.lower() == "nan" for cell in row[:300])
    return any(map(is_packed, cells)) or values >= 2 or any(map(is_date, cells[:1]))


def _names(row: list[str], sheet: Sheet) -> list[str]:
    names = [re.sub(r"^[#%/]+\s*", "", row[0]), *row[1:]]
    if sheet.separator != SPACES:
        return names
    # "Voltage (V)  Current (A)" is two columns.
    return re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(names))


def _columns(names: list[str], below: list[list[str]]) -> list[Column]:
    columns = []
    for index, name in enumerate(names):
        notes = [row[index] for row in below if index < len(row)]
        unit = next((note for note in notes if parse_unit(note)), "")
        role, found = meaning(name, unit)
        if role is None and (bare := parse_unit(name)):
            role, found = {"voltage": "v", "current": "i"}.get(bare.dimension), bare
        columns.append(Column(index, name, " ".join(notes), role, found))
    return columns


def _check_against_values(header: Header) -> None:
    """Times and packed curves show in the values, whatever their columns are called."""
    roles = {column.role for column in header.columns}
    for column in header.columns:
        cells = [row[column.index] for row in header.sample[:20] if column.index < len(row)]
        cells = [cell for cell in cells if not is_missing(cell)]
        if not cells or column.role in ("v", "i", "curve", "module", "flags"):
            continue
        if any(map(is_packed, cells)):
            column.role = "points"
        elif all(map(is_date, cells)) and not any(map(is_number, cells)):
            if column.role != "time" and not roles & {"time", "date"}:
                column.role = "date"
                roles.add("date")
            elif column.role not in ("time", "date"):
                column.role = None
        elif all(map(is_clock, cells)) and "date" in roles and "time" not in roles:
            column.role = "time"
            roles.add("time")


def _judge_by_company(header: Header) -> None:
    columns = header.columns
    roles = {column.role for column in columns}
    if not any(c.role in ("time", "date") and c.unit is None for c in columns):
        for role in {"v", "i"} - roles:
            alike = [
                c for c in columns if not c.role and c.unit and c.unit.dimension == DIMENSIONS[role]
            ]
            if len(alike) == 1:
                alike[0].role = role
    humidity = any(re.match(r"rh(?![a-z])|.*humidity", c.name, re.I) for c in columns)
    campbell = any("TOA5" in row for row in header.above)
    for column in columns:
        # Beside a column for the peak, Imax and Umax are only the largest samples.
        extreme = column.role in ("i_mp", "v_mp") and re.match(r"[iuv]\W?_?max", column.name, re.I)
        if extreme and sum(other.role == column.role for other in columns) > 1:
            column.role = None
        # A Campbell logger's panel is its own wiring panel.
        if campbell and column.role == "temp_module" and column.name.lower().startswith("panel"):
            column.role = "temperature"
        bare = re.fullmatch(r"temp(erature)?([\W_]+(deg|c|f|avg))*\W*", column.name, re.I)
        if bare and humidity and not roles & {"temp_air", "v", "i_sc", "points"}:
            column.role = "temp_air"


def _find_densities(columns: list[Column]) -> None:
    """They serve only where the table has no column in A or W for the same."""
    for column in columns:
        is_bare = column.unit is None and column.role in ("i", "i_sc", "i_mp", "p_mp")
        if is_bare and density_unit(f"{column.name} {column.note}"):
            column.role = None
    taken, found = {column.role for column in columns}, False
    for column in columns:
        unit, role = density_unit(f"{column.name} {column.note}"), density_role(column.name)
        if column.role or (role is None and "v" not in taken):
            continue
        if unit is None and role and column.unit is None and column.name[:1] in "Jj":
            unit, column.note = density_unit("mA/cm2"), "assumed"
        role = role or "i"
        is_wanted = role not in taken and (role != "i" or "v" in taken)
        if unit and is_wanted and unit.dimension == DIMENSIONS[role]:
            column.role, column.unit, found = role, unit, True
    for column in columns if found and not taken & {"module", "curve"} else ():
        if column.role is None and column.name.lower() in ("cell", "pixel", "sample"):
            column.role = "module"
            break


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def parse_role(text: str) -> tuple[str, Unit | None]:
    """`i` or `i[mA]`, as given to --column."""
    role, _, unit_text = text.strip().partition("[")
    # Several columns can be `other`.
    role = "other" if role.startswith("other ") else role
    if role not in MAPPABLE:
        raise ValueError(f"{role!r} is not a role; choose from {', '.join(MAPPABLE)}")
    unit = parse_unit(unit_text) if unit_text else None
    if role in ("i", "i_sc", "i_mp", "p_mp"):
        unit = density_unit(unit_text) or unit
    if unit_text and (unit is None or unit.dimension != DIMENSIONS.get(role)):
        raise ValueError(f"{unit_text.rstrip(']')!r} is not a unit of {role}")
    return role, unit


def _apply_mapping(header: Header, options: ReadOptions) -> None:
    columns = header.columns
    for key, wanted in options.columns.items():
        role, unit = parse_role(key)
        found = [c for c in columns if _plain(c.name) == _plain(wanted)]
        found = found or [c for c in columns if _plain(_stem(c.name)) == _plain(wanted)]
        found = found or [c for c in columns if str(c.index + 1) == wanted]
        # One mapping serves all the files of a command, and not every file has every column.
        if not found:
            continue
        fitting = [c for c in found if not c.unit or c.unit.dimension == DIMENSIONS.get(role)]
        if not fitting and unit is None and role in DIMENSIONS:
            raise FileError(
                f"the unit of column {quoted(found[0].title)} is not one of {role}; choose "
                f"another column, or state the unit, as in --column 'i[mA]=NAME'"
            )
        column = (fitting or found)[0]
        for other in columns:
            if other.role == role and role in ("v", "i", "points", "curve", "module", "time"):
                other.role = None
        column.note = "" if unit and column.note == "assumed" else column.note
        column.role, column.unit, column.chosen = role, unit or column.unit, True
        header.mapped.add(key)


def _stem(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", name)
