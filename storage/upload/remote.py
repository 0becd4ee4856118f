"""The folder, SFTP server or bucket that holds batches."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from fsspec.implementations.local import LocalFileSystem

from config.paths import located
from config.upload import Place, parse_place
from storage.store.disk_sync import sync
from storage.store.ownership import hand_over, make_folders
from storage.upload.batch import MAX_BYTES
from storage.upload.credentials import Credentials
from storage.upload.errors import BadBatch, UploadError
from storage.upload.names import BatchName, site_folder

_CHUNK_BYTES = 256 * 1024

# paramiko logs a traceback for a failure that it also raises.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


class Entry(NamedTuple):
    name: str
    is_folder: bool
    size: int


class Remote:
    """Paths are relative to the place. Every failure is an UploadError, free of secrets."""

    def __init__(
        self,
        place: str,
        folder: Path = Path(),
        credentials: Path | None = None,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        """A relative `place` or `credentials` starts from `folder`."""
        self.place, self._on_progress = place, on_progress
        parsed = parse_place(place)
        self.scheme = parsed.scheme
        try:
            self._credentials = Credentials(credentials and located(credentials, folder))
        except ValueError as error:
            raise UploadError(f"cannot read the credentials file {credentials}: {error}") from None
        with self._explained("reach"):
            self._fs, self._root = self._open(parsed, folder)

    def _open(self, place: Place, folder: Path) -> tuple[Any, str]:
        if place.scheme == "file":
            return LocalFileSystem(), str(located(place.path, folder).absolute())
        try:
            if place.scheme == "s3":
                from storage.upload.s3 import open_bucket

                return open_bucket(self._credentials), place.path.rstrip("/")
            from storage.upload.sftp import CheckedSFTP
        except ImportError:
            raise UploadError(
                f"{place.scheme}:// needs an extra: pip install 'ivdaq[{place.scheme}]'"
            ) from None
        root = re.sub(r"^/~(?=/|$)", ".", place.path).rstrip("/")
        return CheckedSFTP(place, self._credentials), root

    def close(self) -> None:
        if self.scheme == "sftp":
            self._fs.close()

    def entries(self, path: str = "") -> list[Entry] | None:
        """What a folder holds, by name; None if there is no such folder."""
        folder = f"{self._root}/{path}".rstrip("/") or "/"
        with self._explained("list", path):
            try:
                found = self._fs.ls(folder, detail=True)
            except FileNotFoundError:
                return None
        if self.scheme == "s3":
            # A folder that was made by hand is an empty object, which is listed as its own content.
            found = [x for x in found if x["size"] or x["name"].rstrip("/") != folder]
        return sorted(
            Entry(x["name"].rstrip("/").rpartition("/")[2], x["type"] == "directory", x["size"])
            for x in found
            if x["type"] in ("file", "directory")
        )

    def last_number(self, site: str) -> int:
        """Of the site's batches that are here; 0 with none."""
        folder = site_folder(site)
        for entry in reversed(self.entries(folder) or []):
            if entry.is_folder and entry.name.isdigit():
                names = (x.name for x in self.entries(f"{folder}/{entry.name}") or [])
                if batches := list(filter(None, map(BatchName.parse, names))):
                    return max(batches).number
        return 0

    def read(self, path: str) -> bytes:
        """Raises BadBatch for a file that is absent or too large."""
        with self._explained("read", path):
            try:
                if self._fs.size(f"{self._root}/{path}") > MAX_BYTES:
                    raise BadBatch(f"it is larger than any batch, {MAX_BYTES // 10**6} MB")
                return bytes(self._fs.cat_file(f"{self._root}/{path}"))
            except FileNotFoundError:
                raise BadBatch("it is no longer there") from None

    def write(self, path: str, data: bytes, sender: str) -> None:
        """The file appears whole or not at all. Each `sender` reuses one temporary name."""
        target = f"{self._root}/{path}"
        with self._explained("write to"):
            if self.scheme == "s3":
                # An object appears only when it is complete, and cannot be renamed.
                self._fs.pipe_file(target, data)
                return
            partial = f"{self._root}/{path.partition('/')[0]}/.{sender}.partial"
            if self.scheme == "file":
                make_folders(Path(target).parent)
            else:
                self._fs.makedirs(target.rpartition("/")[0], exist_ok=True)
            with self._fs.open(partial, "wb") as file:
                if self.scheme == "file":
                    hand_over(Path(partial))
                for start in range(0, len(data), _CHUNK_BYTES):
                    file.write(data[start : start + _CHUNK_BYTES])
                    self._on_progress()
            self._sync(partial)
            if (size := self._fs.size(partial)) != len(data):
                raise UploadError(f"only {size:,} of {len(data):,} bytes arrived; is it full?")
            self._fs.mv(partial, target)
            for folder in Path(path).parents:
                self._sync(f"{self._root}/{folder}")

    def _sync(self, path: str) -> None:
        """A batch counts as sent from now on, so it has to outlast a power cut."""
        if self.scheme == "file":
            sync(Path(path))

    @contextmanager
    def _explained(self, verb: str, path: str = "") -> Iterator[None]:
        try:
            yield
        except BadBatch:
            raise
        except Exception as error:
            # Each library has errors of its own, and some are plain Exceptions.
            why = _cause(error, self._credentials.redacted)
            raise UploadError(f"cannot {verb} {self.place}{path and '/'}{path}: {why}") from None
        self._on_progress()


def _cause(error: Exception, redacted: Callable[[str], str]) -> str:
    """One short line, the same each time that the same thing goes wrong."""
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    text = redacted(getattr(error, "strerror", None) or str(error))
    if refusal := re.search(r"<Code>(.*?)</Code>(?:\s*<Message>(.*?)</Message>)?", text):
        text = ": ".join(filter(None, refusal.groups()))
    elif "error sending request" in text:
        said = re.findall(r'message: "(.*?)"|error: "(.*?)"', text)
        text = "the server cannot be reached" + (f": {''.join(said[-1])}" if said else "")
    line = text.strip().partition("\n")[0][:400] or "the connection was lost"
    return "".join(c if c.isprintable() else " " for c in line)
