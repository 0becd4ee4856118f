"""The real curves that the curve benchmarks read, from the folder named by IVDAQ_DATA."""

import csv
import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

DATA = Path(os.environ.get("IVDAQ_DATA", Path(__file__).parents[2] / "shared" / "data"))


def sdle(data=DATA):
    with (data / "sdle-sunsvoc" / "df_wbw.csv").open() as file:
        packed = [row["ivdf"].strip("#").split("#")[1:] for row in csv.DictReader(file)]
    return [tuple(np.array([p.split("*") for p in points], float).T) for points in packed]


def nist(data=DATA):
    curve, v, i = np.loadtxt(data / "nist-iv-day" / "points.csv", delimiter=",", skiprows=1).T
    return [(v[curve == k], i[curve == k]) for k in np.unique(curve)]


def daystar(data=DATA):
    files = sorted((data / "atacama-daystar" / "DayStar" / "curves").glob("*.xml"))
    return [
        tuple(np.array([float(e.text) for e in tree.iter(tag)]) for tag in ("Volts", "Amps"))
        for tree in map(ElementTree.parse, files)
    ]


def weather_of_nist(data=DATA):
    """Isc, POA and module temperature as published: the weather of sweep k is in row k + 106."""
    table = np.genfromtxt(data / "nist-iv-day" / "curves.csv", delimiter=",", names=True)
    return table["i_sc"], table["ee"], table["tm"]


def classic(name, data=DATA):
    return tuple(np.loadtxt(data / "classic-benchmarks" / name, delimiter=",", skiprows=1).T)
