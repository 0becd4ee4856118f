"""One upload: send all that a store held when it began, a batch at a time."""

import fcntl
import hashlib
import json
import os
import socket
import sqlite3
import time
from collections.abc import Callable, Container, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from config.paths import located
from config.upload import Upload, parse_place
from processing.sweep.timestamps import to_text
from storage.store.database import open_for_writing, transaction
from storage.store.ownership import make_file
from storage.store.record_identity import mark_for_batch
from storage.upload.batch import MAX_BYTES, Batch, Manifest, encode
from storage.upload.batch_rows import pack
from storage.upload.errors import Busy, UploadError
from storage.upload.mounts import FolderGuard
from storage.upload.names import BatchName
from storage.upload.position import LOGS, Position, end_of
from storage.upload.remote import Remote
from storage.upload.retention import drop_old_points
from storage.upload.sent_batches import Books, Sent, Span


@dataclass
class Uploaded:
    batches: int = 0
    bytes: int = 0
    sweeps: int = 0
    without_points: int = 0
    """Sweeps that were sent after retention had dropped their points."""
    dropped: int = 0
    """Sweeps whose points retention dropped this time."""

    def summary(self) -> str:
        """Empty if nothing happened."""
        said = []
        if self.batches:
            said.append(
                f"sent {self.sweeps:,} sweep(s) in {self.batches:,} batch(es), "
                f"{self.bytes / 1e6:,.2f} MB"
            )
        if self.without_points:
            said.append(
                f"{self.without_points:,} went without their points, which retention had dropped "
                "and only the earlier batches hold"
            )
        if self.dropped:
            said.append(f"dropped the points of {self.dropped:,} old sweep(s)")
        return "; ".join(said)


def upload(
    store: Path,
    site: str,
    settings: Upload,
    folder: Path,
    *,
    resend: Container[int] | None = None,
    patience: float = 0.0,
    on_progress: Callable[[], None] = lambda: None,
    now: Callable[[], float] = time.time,
) -> Uploaded:
    """Relative paths in `settings` start from `folder`; `resend` holds the numbers of batches.

    Waits `patience` seconds for another upload, then raises Busy.
    """
    with closing(open_for_writing(store)) as db, _alone(store, patience):
        books, began, goal = Books(db, settings.to), now(), end_of(db)
        books.open(began)
        if resend is not None and not books.want(resend) and books.last_batch():
            raise UploadError(
                f"this store knows of no batch of that number at {settings.to}; `--resend all` "
                "sends all that it has, after which a damaged file can be deleted"
            )
        credentials = Path(settings.credentials) if settings.credentials else None
        try:
            with closing(Remote(settings.to, folder, credentials, on_progress)) as remote:
                guard = None
                if remote.scheme == "file":
                    root = located(parse_place(settings.to).path, folder)
                    guard = FolderGuard(root, site, store, folder)
                    guard.check(last_sent=books.last_batch(), is_meant=resend is not None)
                sender = _Sender(books, remote, site, store, now)
                sender.send_wanted()
                sender.send_upto(goal)
                books.succeeded(began, now())
                if guard:
                    guard.remember()
                if settings.keep_points:
                    sender.drop_old_points(settings.keep_points)
        except (UploadError, sqlite3.Error) as error:
            with suppress(sqlite3.Error):
                books.failed(str(error))
            raise
    return sender.done


class _Sender:
    def __init__(
        self, books: Books, remote: Remote, site: str, store: Path, now: Callable[[], float]
    ) -> None:
        self.done = Uploaded()
        self._books, self._remote, self._site, self._now = books, remote, site, now
        self._id = hashlib.sha256(os.fsencode(f"{socket.gethostname()}:{store.resolve()}"))
        self._last = books.last_batch()
        # The destination knows better after a lost acknowledgement, a restore or a new store.
        self._number = max(books.last_number(), remote.last_number(site))

    def send_upto(self, goal: Position) -> None:
        position = self._books.position
        while any(position[log] < goal[log] for log in LOGS):
            self._last, position = self._send(Span(position, goal, self._last), None)

    def send_wanted(self) -> bool:
        before = self.done.batches
        while wanted := self._books.next_in("wanted"):
            self._send(wanted.span, wanted)
        return self.done.batches > before

    def drop_old_points(self, keep: float) -> None:
        """What is found damaged or missing is sent again, and checked before anyone moves it."""
        self.done.dropped += drop_old_points(self._books, self._remote, keep, self._now())
        if self.send_wanted():
            self.done.dropped += drop_old_points(self._books, self._remote, keep, self._now())

    def _send(self, span: Span, replacing: Sent | None) -> tuple[str, Position]:
        db, number = self._books.db, self._number + 1
        with transaction(db):
            mark_for_batch(db, number)
        packed = pack(db, span.after, span.upto, whole=bool(replacing))
        replaces = json.dumps(self._books.copies_of(replacing) if replacing else [])
        made = to_text(self._now())
        manifest = Manifest(self._site, number, packed.revision, span.previous, replaces, made)
        data = encode(Batch(manifest, packed.rows))
        if len(data) > MAX_BYTES:
            raise UploadError(
                f"an imported curve makes a batch larger than {MAX_BYTES // 10**6} MB; "
                "import it again with fewer points, and --replace"
            )
        name = BatchName.of(number, data)
        self._remote.write(name.path(self._site), data, self._id.hexdigest()[:16])
        span = span._replace(upto=packed.upto)
        self._books.acknowledge(number, name.path(self._site), span, replacing)
        self._number = number
        self.done.batches += 1
        self.done.bytes += len(data)
        self.done.sweeps += packed.sweeps
        self.done.without_points += packed.without_points
        return str(name), packed.upto


@contextmanager
def _alone(store: Path, patience: float) -> Iterator[None]:
    """The kernel frees the lock however the process ends."""
    make_file(name := Path(f"{store.resolve()}-upload"))
    # Read-only, so that a file left by another user can be locked too.
    lock = os.open(name, os.O_RDONLY)
    deadline = time.monotonic() + patience
    try:
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise Busy(
                        f"another upload of {store} is under way; try again when it ends"
                    ) from None
                time.sleep(0.1)
        yield
    finally:
        os.close(lock)
