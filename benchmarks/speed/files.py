"""Files of any size for the benchmarks to read."""

from datetime import UTC, datetime, timedelta
from itertools import islice

from benchmarks.curve_data import DATA


def _real_rows(count):
    """SDLE's header, and its rows over and over, each five minutes after the one before."""
    header, *rows = (DATA / "sdle-sunsvoc" / "df_wbw.csv").read_text().splitlines()
    start = datetime(2019, 3, 1, tzinfo=UTC)
    times = (f"{start + timedelta(minutes=5 * k):%Y-%m-%dT%H:%M:%SZ}" for k in range(count))
    return header, ([time, *rows[k % len(rows)].split(",")[1:]] for k, time in enumerate(times))


def packed_curves(path, count):
    header, rows = _real_rows(count)
    with path.open("w") as file:
        print(header, file=file)
        file.writelines(",".join(row) + "\n" for row in rows)
    return path


def _points(cell):
    return cell.replace("*", ",").strip("#").split("#")[1:]


def plain_curves(path, count):
    with path.open("w") as file:
        print("curve,v,i", file=file)
        for k, row in enumerate(_real_rows(count)[1], 1):
            file.write("".join(f"{k},{point}\n" for point in _points(row[1])))
    return path


def spreadsheet_curves(path, count):
    """As a German Excel saves them, with time and weather beside each point."""
    with path.open("w", encoding="utf-8-sig", newline="\r\n") as file:
        print('"curve";"time";"U [V]";"I [A]";"POA [W/m²]";"Tmod [°C]"', file=file)
        for k, (time, cell, back, poa, *_) in enumerate(_real_rows(count)[1], 1):
            text = "".join(f'{k},"{time}",{point},{poa},{back}\n' for point in _points(cell))
            file.write(text.replace(",", ";").replace(".", ","))
    return path


def parameters(path, count):
    """SDLE's own values and weather."""
    with path.open("w") as file:
        print("time,temp_module,poa_global,i_sc,v_oc,p_mp,i_mp,v_mp", file=file)
        filled = (row for row in _real_rows(2 * count)[1] if row[4])
        for time, _, back, poa, i_sc, v_oc, _, *peak in islice(filled, count):
            print(time, back, poa, i_sc, v_oc, *peak, sep=",", file=file)
    return path


def weather(path, count):
    """SDLE's irradiance and module temperature, beside a made-up air temperature and wind."""
    with path.open("w") as file:
        print("time,poa_global,temp_module,temp_air,wind_speed", file=file)
        for k, (time, _, back, poa, *_) in enumerate(_real_rows(count)[1]):
            print(time, poa, back, k % 211 / 10, k % 97 / 10, sep=",", file=file)
    return path
