"""A file gives the same, warnings and refusals included, however it is cut into pieces."""

import numpy as np
import pytest

from storage.files import FileError, ReadOptions, detection, read_file, spool
from storage.files.tables import body, text
from storage.files.tables.packed_curves import unpack_list, unpack_pairs
from tests.storage.files.samples import NOON, curve, lines, stamp
from tests.storage.files.test_curves import ONE_CURVE, TWO_CURVES

POINTS = list(zip(*curve(), strict=True))
AUTUMN = [f"2023-11-05 {hour:02}:{minute:02}" for hour in (0, 1, 1, 2) for minute in range(60)]
CURVES = lines((k, *point) for k in ("007", "008", "009") for point in POINTS)
PADDING = "1.250;8\n" * 310
FILES = {
    **{name: x for name, x in {**ONE_CURVE, **TWO_CURVES}.items() if isinstance(x, str)},
    "ids": "curve,v,i\n" + CURVES,
    "interleaved": "curve,v,i\n" + lines((k, *point) for point in POINTS for k in "abc"),
    "weather by point": "time,v,i,poa\n"
    + lines((stamp(NOON + 600 * k), *x, 900 + n) for k in range(3) for n, x in enumerate(POINTS)),
    "late words": "curve,v,i\n"
    + CURVES
    + "\n\n9,oops,1\n9,1,n/a\n"
    + CURVES
    + "9,x,1\nTotal,3,4\n",
    "late thousands": "v;i\n" + PADDING + "1.250,5;8\n2.250,5;8\n",
    "late wide row": "curve,v,i\n" + CURVES * 2 + "9,1,2,3,4,5\n" + CURVES,
    "open quote": "curve,v,i\n" + CURVES * 2 + '"9,1,2\n' + CURVES,
    "notes of many lines": "v,i,note\n" + lines((*point, '"a\nb\nc\nd"') for point in POINTS),
    "late date order": "time,poa_global\n"
    + lines((f"{day:02}/03/2024 {hour}:00", day) for day in range(1, 14) for hour in range(24)),
    "autumn": "time,power\n" + lines(zip(AUTUMN, range(240), strict=True)),
    "percent": "time,p_mp,ff\n" + lines((stamp(NOON + k), 200, 70 * (k > 90)) for k in range(200)),
    "late code page": ("curve,v,i\n" + CURVES + lines(("é", *x) for x in POINTS)).encode("cp1252"),
    "UTF-16": ("curve,v,i\n" + CURVES).replace("\n", "\r\n").encode("utf-16"),
    "padded by a power cut": "curve,v,i\n" + CURVES + "\0" * 99,
    "late binary": "curve,v,i\n" + CURVES + "\0" + CURVES,
}


def outcome(path):
    try:
        contents = read_file(path, ReadOptions(timezone="America/Denver"))
    except FileError as error:
        return str(error)
    return vars(contents) | {
        "sweeps": list(map(vars, contents.sweeps)),
        "power": list(map(vars, contents.power)),
        "weather": [vars(series) | {"fetch": series.values} for series in contents.weather],
    }


@pytest.mark.parametrize("name", FILES)
def test_pieces_give_what_the_whole_gives(tmp_path, monkeypatch, name):
    path, content = tmp_path / "sample.csv", FILES[name]
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    whole = outcome(path)
    monkeypatch.setattr(text, "PIECE", len(content) // 5)
    monkeypatch.setattr(detection, "PIECE", len(content) // 5)
    monkeypatch.setattr(body, "_LETTERS_A_COLUMN", 0)
    monkeypatch.setattr(spool, "_BATCH_BYTES", 0)
    np.testing.assert_equal(outcome(path), whole)


def test_ids_that_are_all_digits_keep_their_zeros(read):
    assert [sweep.label for sweep in read(FILES["ids"]).sweeps] == ["007", "008", "009"]


def test_a_large_file_keeps_every_point(read):
    v, i = curve(points=200)
    block = lines(("@", *point) for point in zip(v, i, strict=True))
    content = "curve,v,i\n" + "".join(block.replace("@", str(k)) for k in range(1200))
    assert len(content) > 2 * text.PIECE
    sweeps = read(content).sweeps
    assert [sweep.label for sweep in sweeps] == list(map(str, range(1200)))
    assert all(np.array_equal(sweep.v, v) and np.array_equal(sweep.i, i) for sweep in sweeps)


@pytest.mark.parametrize("odd", ["1*2", "", "1*", "1*2#3", "1*-9999", "1-2*3", "1*nan", "1*1e-30"])
@pytest.mark.parametrize("digits", [6, 11, 17])
def test_packed_cells_give_the_same_together_as_alone(odd, digits):
    values = np.random.default_rng(1).uniform(-1, 99, (500, 2))
    good = "V*I#" + "#".join(f"{v:.{digits}f}*{i:.{digits}f}" for v, i in values)
    cells = [good, f"V*I#{odd}", "", good + "#"]
    alone = [None if len(x) % 2 else (x[0::2], x[1::2]) for x in map(unpack_list, cells)]
    np.testing.assert_equal(list(unpack_pairs(iter(cells))), alone)
