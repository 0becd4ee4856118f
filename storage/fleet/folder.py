"""The folder or bucket of a data set: files read by ranges, and replaced whole or not at all."""

import io
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from storage.store.disk_sync import sync
from storage.store.errors import StoreError
from storage.upload.remote import Remote

# A row group's columns lie side by side, so one request serves many.
_READ_AHEAD_BYTES = 128 * 1024

Version = tuple[object, ...] | None
"""Differs whenever a file has been replaced; None for one that is absent."""


class Changed(StoreError):
    """Another process replaced a file while this one was at work on it."""


class Folder(Remote):
    @property
    def address(self) -> str:
        """What names it on another machine, or from another working directory."""
        return self._root if self.scheme == "file" else self.place

    def version(self, path: str) -> Version:
        info = self._info(path)
        return tuple(map(info.get, ("size", "e_tag", "ino", "mtime"))) if info else None

    def open(self, path: str) -> IO[bytes] | None:
        """None if there is no such file."""
        if not (info := self._info(path)):
            return None

        def fetch(start: int, end: int) -> bytes:
            with self._explained("read", path):
                return bytes(self._fs.cat_file(f"{self._root}/{path}", start, end))

        return io.BufferedReader(_Ranges(fetch, info["size"]), _READ_AHEAD_BYTES)

    @contextmanager
    def draft(self, path: str) -> Iterator[Path]:
        """A local file to fill and `publish`, under a name that no reader looks at."""
        if self.scheme == "s3":
            with tempfile.TemporaryDirectory(prefix="ivdaq-") as scratch:
                yield Path(scratch, "draft")
            return
        target = Path(self._root, path)
        with self._explained("write", path):
            target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
        try:
            yield draft
        finally:
            with suppress(OSError):
                draft.unlink()

    def publish(self, draft: Path | None, path: str, expected: Version) -> None:
        """Put the draft in place of the `expected` version of a file; with None, remove that."""
        target = f"{self._root}/{path}"
        if draft and self.scheme == "file":
            with self._explained("write", path), suppress(FileNotFoundError):
                sync(draft)
        if self.version(path) != expected:
            raise Changed(f"another command keeps changing {self.place}/{path}; run one at a time")
        with self._explained("write", path):
            if draft is None:
                self._fs.rm_file(target)
                # Its year's folder and its owner's, if that was their last file.
                for folder in Path(target).parents[:2] if self.scheme == "file" else ():
                    with suppress(OSError):
                        folder.rmdir()
            elif self.scheme == "s3":
                # An object appears only when it is complete.
                self._fs.put_file(str(draft), target)
            else:
                _rename(draft, Path(target))

    def _info(self, path: str) -> dict[str, Any] | None:
        with self._explained("read", path):
            try:
                info: dict[str, Any] = self._fs.info(f"{self._root}/{path}")
            except (FileNotFoundError, NotADirectoryError):
                return None
        return info if info["type"] == "file" else None


def _rename(draft: Path, target: Path) -> None:
    draft.replace(target)
    sync(target.parent)
    # Left by a process that was killed, or by one that will find the file changed.
    for stale in target.parent.glob(f".{target.name}.*.partial"):
        stale.unlink(missing_ok=True)


class _Ranges(io.RawIOBase):
    def __init__(self, fetch: Callable[[int, int], bytes], size: int) -> None:
        self._fetch, self._size, self._position = fetch, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        end = min(self._size, self._position + len(buffer))
        data = self._fetch(self._position, end) if end > self._position else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
