"""What commands on a Parquet data set share: finding it, the `fleet` extra, and the scheduler."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import Failure, WrongUsage, warn

if TYPE_CHECKING:
    from sqlite_utils import Database

    from storage.fleet.dataset import DataSet
    from storage.fleet.tasks import Runner

# Not a Path, which would take a slash out of s3://.
DbOrDataSetOption = Annotated[
    str | None,
    typer.Option("--db", metavar="DB", help="The store, or a Parquet data set's folder or URL."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler; for a Parquet data set."),
]

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):[0-9]{1,5}")


def data_set_of(db: str | None, scheduler: str | None) -> str | None:
    """The data set that `--db` names; None for an SQLite store."""
    if scheduler is not None and not _ADDRESS.fullmatch(scheduler):
        raise WrongUsage("--scheduler: write the address as tcp://host:8786 or tls://host:8786")
    if db and ("://" in db or Path(db).is_dir()):
        if not any(Path(db).glob("_*")) and (store := min(Path(db).glob("*.db"), default=None)):
            raise WrongUsage(f"{db} is a folder, but no Parquet data set; try --db {store}")
        check_place("--db", db)
        return db
    if scheduler is None:
        return None
    if db and not Path(db).exists():
        raise Failure(f"there is no data set at {db}: `ivdaq export --format parquet` makes one")
    raise WrongUsage(
        "--scheduler works on a Parquet data set, not on an SQLite store: make one with "
        "`ivdaq export --format parquet --output FOLDER`, and give --db FOLDER"
    )


def check_place(option: str, text: str) -> None:
    """That it can be a data set's, and that what reads one is installed."""
    from config.upload import parse_place

    try:
        scheme = parse_place(text).scheme
    except ValueError as error:
        if "password" in str(error):
            raise WrongUsage(f"{option} must hold no key: put that in the environment") from None
        scheme = None
    if scheme not in ("file", "s3"):
        raise WrongUsage(f"{option}: a data set lies in a folder, or at s3://bucket/folder")
    _require("a Parquet data set", "pyarrow", *(["obstore"] if scheme == "s3" else []))


@contextmanager
def opened(place: str) -> Iterator[tuple["DataSet", "Database"]]:
    """The data set, and its sites as a store with no measurements."""
    from storage.fleet.catalogue import as_store, read_catalogues
    from storage.fleet.dataset import DataSet

    data = DataSet(place)
    catalogues = read_catalogues(data)
    for each in catalogues:
        if each.unfinished:
            warn(f"an export of site {each.site!r} has not finished, so rows may be missing")
        if each.moves:
            warn(f"site {each.site!r} is half renamed: run `export` or `reprocess` on it again")
    with closing(as_store(catalogues)) as sites:
        yield data, sites


def runner(scheduler: str | None, data: "DataSet") -> AbstractContextManager["Runner"]:
    from storage.fleet.tasks import run_here

    if scheduler is None:
        return nullcontext(run_here)
    _require("--scheduler", "distributed")
    from daq.fleet.cluster import on_cluster

    return on_cluster(scheduler, data, warn)


def _require(what: str, *libraries: str) -> None:
    if not all(map(find_spec, libraries)):
        raise Failure(f"{what} needs an extra: pip install 'ivdaq[fleet]'")
