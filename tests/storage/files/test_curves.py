import io
import json
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from storage.files import FileError, read_file
from storage.files.detection import MAX_BYTES
from tests.storage.files.samples import NOON, curve, lines, stamp

V, I = curve()  # noqa: E741
V2, I2 = curve(500)
POINTS = list(zip(V, I, strict=True))
POINTS2 = list(zip(V2, I2, strict=True))
BODY = lines(POINTS)
MILLIAMPS = lines(zip(V, I * 1000, strict=True))
COMMAS = lines(POINTS, ";").replace(".", ",")


def assert_curves(contents, *expected):
    assert len(contents.sweeps) == len(expected)
    for sweep, (v, i) in zip(contents.sweeps, expected, strict=True):
        assert_allclose(sweep.v, v, rtol=1e-9)
        assert_allclose(sweep.i, i, rtol=1e-9)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


ONE_CURVE = {
    "plain": "v,i\n" + BODY,
    "words": "Voltage (V),Current (A)\n" + BODY,
    "german": "U[V];I[A]\n" + COMMAS,
    "milliamps": "V,I [mA]\n" + MILLIAMPS,
    "unit as suffix": "voltage_V,current_mA\n" + MILLIAMPS,
    "unit after a slash": "U/V,I/mA\n" + MILLIAMPS,
    "unit in words": "Spannung in V,Strom in mA\n" + MILLIAMPS,
    "row of units": "Voltage,Current\nV,mA\n" + MILLIAMPS,
    "units alone": "CH1 (V),CH2 (mA)\n" + MILLIAMPS,
    "units in cells": "v,i\n" + lines((f"{v} V", f"{i * 1000:.2f} mA") for v, i in POINTS),
    "thousands": "v;i [mA]\n"
    + lines(
        (
            (f"{v}".replace(".", ","), f"{i * 1000:_.2f}".replace(".", ",").replace("_", "."))
            for v, i in POINTS
        ),
        ";",
    ),
    "current first": "I,V\n" + lines(zip(I, V, strict=True)),
    "no header": BODY,
    "no header, title": "Roof 3\n\n" + BODY,
    "no header, power": lines((v, i, v * i) for v, i in POINTS),
    "no header, decimal commas": COMMAS,
    "tabs and decimal commas": "v\ti\n" + COMMAS.replace(";", "\t"),
    "spaces": "# Voltage (V)   Current (A)\n" + lines(POINTS, "   "),
    "title and details": "Test 7\nDate,2024-06-15\nIsc,8.5,Voc,37.7\n\nv,i\n" + BODY,
    "empty rows": "v,i\n\n" + BODY.replace("\n", "\n,\n \n", 3) + ",,,,,,,\n",
    "padded by a spreadsheet": ("v,i\n" + BODY).replace("\n", "," * 500 + "\n"),
    "padded in quotes": ("v,i\n" + BODY).replace("\n", ',""' * 5 + "\n"),
    "total": "v,i\n" + BODY + "Total,412.5\n",
    "comment": "v,i\n" + BODY + "# end of sweep\n",
    "row numbers": "id,v,i\n" + lines((k, *point) for k, point in enumerate(POINTS)),
    "elapsed time": "time,v,i\n" + lines((k * 1000, *point) for k, point in enumerate(POINTS)),
    "a time for each point": "time,v,i\n"
    + lines((stamp(NOON + k // 8), *point) for k, point in enumerate(POINTS)),
    "quoted": '"v","i"\n' + re.sub(r"[^,\n]+", r'"\g<0>"', BODY),
    "excel's separator line": "sep=;\nv;i\n" + COMMAS,
    "along rows": lines([("V", *V), ("I", *I)]),
    "utf-16": ("v\ti\r\n" + lines(POINTS, "\t")).encode("utf-16"),
    "latin-1 and bare CR": ("Modul Süd\nv,i\n" + BODY).replace("\n", "\r").encode("latin-1"),
    "json": json.dumps({"voltage": list(V), "current": list(I)}),
    "xlsx": workbook(
        notes=[["Measured on the roof"]], data=[[], [None, "V", "I"], *([None, *p] for p in POINTS)]
    ),
}


@pytest.mark.parametrize("form", ONE_CURVE)
def test_one_curve_however_it_is_written(read, form):
    assert_curves(read(ONE_CURVE[form]), (V, I))


def keyed(first, second):
    return lines([*((first, *p) for p in POINTS), *((second, *p) for p in POINTS2)])


def packed(points):
    return "V*I#" + "".join(f"{v}*{i}#" for v, i in points)


def listed(values):
    return f'"{json.dumps(np.asarray(values).tolist())}"'


TWO_CURVES = {
    "by id": "curve,v,i\n" + keyed("b", "a"),
    "by id, no header": keyed(1, 2),
    "by module": "module,v,i\n" + keyed("b", "a"),
    "by time": "timestamp,v,i\n" + keyed(stamp(NOON), stamp(NOON + 1)),
    "by a pause": "time,v,i\n"
    + lines((stamp(NOON + k + 600 * (k >= 60)), *p) for k, p in enumerate(POINTS + POINTS2)),
    "interleaved": "curve,v,i\n"
    + lines(row for a, b in zip(POINTS, POINTS2, strict=True) for row in ((1, *a), (2, *b))),
    "id on the first row only": "curve,v,i\n"
    + lines((k if k % 60 == 0 else "", *p) for k, p in enumerate(POINTS + POINTS2)),
    "one id on two days": "curve,time,v,i\n"
    + keyed(f"1,{stamp(NOON)}", f"1,{stamp(NOON + 86400)}"),
    "repeated header": "v,i\n" + BODY + "\nv,i\n" + lines(POINTS2),
    "side by side": "V1,I1,V2,I2\n" + lines(zip(V, I, V2, I2, strict=True)),
    "one a row": lines([[f"{x}_{k}" for x in "vi" for k in range(60)], [*V, *I], [*V2, *I2]]),
    "packed": "poa,ivdf\n" + lines([(1000, packed(POINTS)), (500, packed(POINTS2))]),
    "packed pairs": "id,data\n" + lines([(1, listed(POINTS)), (2, listed(POINTS2))]),
    "packed lists": "voltage,current\n" + lines([map(listed, (V, I)), map(listed, (V2, I2))]),
    "a sheet each": workbook(a=[("v", "i"), *POINTS], b=[("v", "i"), *POINTS2]),
}


@pytest.mark.parametrize("form", TWO_CURVES)
def test_many_curves_come_in_file_order(read, form):
    assert_curves(read(TWO_CURVES[form]), (V, I), (V2, I2))


def test_ids_stay_text(read):
    found = read("curve,v,i\n" + keyed("007", "NA")).sweeps
    assert [sweep.label for sweep in found] == ["007", "NA"]


def test_missing_and_unreadable_cells_become_nan_and_the_latter_are_named(read):
    contents = read("v,i\n1,n/a\n2,-9999\n3,about 8\n4,#DIV/0!\n" + BODY)
    assert np.isnan(contents.sweeps[0].i[:4]).all()
    assert_allclose(contents.sweeps[0].i[4:], I)
    assert contents.warnings == ["line 4: 'about 8' in 'i' is not a number; 1 such left out"]


def test_mapping_names_columns_and_units(read):
    text = "x,y\n" + MILLIAMPS
    with pytest.raises(FileError, match=r"'x', 'y'.*--column v=NAME"):
        read(text)
    assert_curves(read(text, columns={"v": "X", "i[mA]": "2"}), (V, I))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("v,i\n", "no rows"),
        ("v,i\n" + BODY.replace(".", ","), "line 2 has more values.*decimal"),
        ("v\ti\n1,250\t8,125\n2,500\t8,100\n", "'1,250'.*decimal or a thousands"),
        ("V (V),J (mA/cm2)\n" + BODY, "density"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as xlsx"),
        (ONE_CURVE["xlsx"][:900], "not a readable xlsx"),
        ("<IV_Curves><Curve>", "damaged XML"),
        ('<!DOCTYPE a [<!ENTITY a "b">]><a/>', "entities"),
        ('{"a": ' + "[" * 100_000, "damaged JSON"),
        ("v,i\n" + "1,2\n" * 100_001, "over the limit.*--column curve"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_refusals_name_the_file_and_the_cause(read, content, cause):
    with pytest.raises(FileError, match=f"sample.csv: .*{cause}"):
        read(content)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(FileError, match="limit of 512 MiB"):
        read_file(tmp_path / "big.csv")


TEXTS = [text for text in (*ONE_CURVE.values(), *TWO_CURVES.values()) if isinstance(text, str)]


@given(
    st.sampled_from(TEXTS),
    st.integers(0, 200),
    st.integers(0, 3000),
    st.text(',;"\n\t -.#e1[', max_size=5),
)
def test_damage_gives_contents_or_a_file_error(tmp_path_factory, text, start, length, noise):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text[:start] + noise + text[start + length :])
    try:
        contents = read_file(path)
    except FileError:
        return
    assert all(s.v is None or len(s.v) == len(s.i) for s in contents.sweeps)


def test_points_are_decimal_in_a_file_with_no_commas(read):
    assert list(read("v;i\n1.250;8.125\n2.500;n/a\nn/a;8.100\n").sweeps[0].v[:2]) == [1.25, 2.5]


def test_a_long_failed_curve_does_not_hide_the_rest(read):
    found = read("curve,v,i\n" + "0,nan,nan\n" * 400 + keyed(1, 2)).sweeps
    assert [len(sweep.v) for sweep in found] == [400, 60, 60]
