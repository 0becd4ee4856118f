"""Merge every batch at a place that a store does not have yet."""

import json
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

from sqlite_utils import Database

from storage.upload.authority import may_concern_others
from storage.upload.batch import decode
from storage.upload.batch_merge import is_settled, merge
from storage.upload.errors import BadBatch, NewerBatch, UploadError
from storage.upload.names import BatchName, site_folder
from storage.upload.remote import Remote

_DEEPEST = 8
# More than this in a row, and it is the connection that has failed rather than the files.
_UNREADABLE_IN_A_ROW = 3


class Refused(NamedTuple):
    path: str
    number: int
    why: str
    newer: bool = False
    """It needs a later ivdaq, not sending again."""


class Gap(NamedTuple):
    """Batches that a merged one follows, and that have not come."""

    site: str
    first: int
    last: int


@dataclass
class Collected:
    batches: int = 0
    sweeps: int = 0
    """Only those that the store lacked."""
    known: int = 0
    """Batches that were merged before."""
    refused: list[Refused] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    overreach: set[tuple[str, str]] = field(default_factory=set)
    """Each sender, with a site whose records it spoke of and was allowed only to add to."""


def find_batches(remote: Remote) -> list[tuple[BatchName, str]]:
    """Every batch in and below a place, with its path, the oldest first."""
    if remote.entries() is None:
        raise UploadError(f"there is nothing at {remote.place}; give the `to` of a site's [upload]")
    return sorted(_walk(remote, "", _DEEPEST))


def _walk(remote: Remote, folder: str, depth: int) -> Iterator[tuple[BatchName, str]]:
    for entry in remote.entries(folder) or []:
        path = f"{folder}/{entry.name}".lstrip("/")
        if not entry.is_folder:
            if name := BatchName.parse(path):
                yield name, path
        elif depth and not entry.name.startswith(".") and entry.name != "lost+found":
            yield from _walk(remote, path, depth - 1)


def collect(
    db: Database,
    remote: Remote,
    batches: list[tuple[BatchName, str]],
    trusted: Collection[str] = (),
) -> Collected:
    """Changes nothing at the place, which others may collect from too.

    The batches of `trusted` sites may change any site's records.
    """
    done, unreadable = Collected(), 0
    folders = {PurePath(path).parent for _, path in batches}
    homes = {folder.parent for folder in folders if folder.name.isdigit()}
    queue = deque((name, path, False) for name, path in batches)
    while queue:
        name, path, has_waited = queue.popleft()
        if is_settled(db, name, trusted):
            done.known += 1
            continue
        try:
            batch = decode(name, remote.read(path))
            sender = str(batch.manifest.site)
            around = {each.name for each in homes.intersection(PurePath(path).parents)}
            around -= {site_folder(sender), ""}
            # Each site's own word comes first, so that it is known whose records are whose.
            if not has_waited and (around or may_concern_others(batch)):
                queue.append((name, path, True))
                continue
            if around and sender not in trusted:
                _check_folder(db, sender, around)
            merged = merge(db, name, batch, trusted=sender in trusted)
            done.sweeps += merged.sweeps
            done.overreach |= {(sender, site) for site in merged.guarded}
            done.batches += 1
            unreadable = 0
        except (BadBatch, UploadError) as error:
            unreadable += isinstance(error, UploadError)
            if unreadable > _UNREADABLE_IN_A_ROW:
                raise
            why = str(error).removeprefix(f"cannot read {remote.place}/{path}: ")
            done.refused.append(Refused(path, name.number, why, isinstance(error, NewerBatch)))
    covered = _covered(db)
    done.refused = [x for x in done.refused if x.newer or _file_of(x) not in covered]
    done.gaps = _gaps(db, covered | set(map(_file_of, done.refused)))
    return done


def _check_folder(db: Database, sender: str, folders: set[str]) -> None:
    """A site that may write only its own folder cannot send in another's name."""
    for (site,) in db.execute("SELECT DISTINCT site FROM collected").fetchall():
        if site_folder(site) in folders:
            raise BadBatch(
                f"it says that it is from {sender!r}, but lies in the folder of {site!r}"
            )


def _file_of(refused: Refused) -> str:
    return refused.path.rpartition("/")[2]


def _covered(db: Database) -> set[str]:
    """The names of batches whose records the store has, from them or from a later copy."""
    rows = db.execute("SELECT name, replaces FROM collected")
    return {str(each) for name, replaces in rows for each in (name, *json.loads(replaces))}


def _gaps(db: Database, covered: set[str]) -> list[Gap]:
    numbers: dict[str, list[int]] = {}
    missing = set()
    for site, number, previous in db.execute("SELECT site, number, previous FROM collected"):
        numbers.setdefault(site, []).append(number)
        if previous not in covered and (name := BatchName.parse(previous or "")):
            missing.add((site, name.number))
    return [
        Gap(site, max((n for n in numbers[site] if n < last), default=0) + 1, last)
        for site, last in sorted(missing)
    ]
