"""Where a site's record is sent, and how often."""

import re
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, field_validator

from config.section import Section
from config.values import DAY, Duration, Period

_FORMS = "write a folder, sftp://user@host/folder or s3://bucket/folder"
_SCHEME = re.compile(r"\s*[A-Za-z][A-Za-z0-9+.-]*:/")
# Wider than a URL's grammar, since a password is seldom escaped as it should be.
_PASSWORD = re.compile(r"[^/]*://[^/]*:.*@|[^/]*:[^/]*@|\s*s3://.*@", re.DOTALL | re.IGNORECASE)


class Place(NamedTuple):
    """A folder on this machine (scheme "file"), on an SFTP server or in an S3 bucket."""

    scheme: str
    path: str
    host: str = ""
    port: int | None = None
    user: str | None = None


def parse_place(text: str) -> Place:
    """Raises ValueError, whose message never quotes the text: it may hold a secret."""
    if _PASSWORD.match(text):
        raise ValueError(
            "must not hold a password or key: put that in the environment or a credentials file"
        )
    if not text.strip() or not text.isprintable() or re.match(r"[^/]*@[^/]*:", text):
        raise ValueError(_FORMS)
    if not _SCHEME.match(text):
        return Place("file", text)
    try:
        url = urlsplit(text)
        port = url.port
    except ValueError:
        raise ValueError(f"the host or port is not valid; {_FORMS}") from None
    if url.query or url.fragment:
        raise ValueError(f"takes nothing after ? or #; {_FORMS}")
    path = unquote(url.path)
    if url.scheme == "file" and not url.netloc:
        return Place("file", path)
    if url.scheme == "sftp" and url.hostname:
        return Place("sftp", path or "/~", url.hostname, port, unquote(url.username or "") or None)
    if url.scheme == "s3" and url.hostname and port is None:
        return Place("s3", url.netloc + path)
    raise ValueError(_FORMS)


def _check_place(text: str) -> str:
    parse_place(text)
    return text.rstrip("/") or text


class Upload(Section):
    to: Annotated[str, AfterValidator(_check_place)]
    every: Period = 3600.0
    credentials: str | None = Field(default=None, min_length=1, pattern=r"^[^\x00-\x1f]*$")
    """A file of NAME=value lines, which stand in for environment variables."""
    keep_points: Duration | None = None

    @field_validator("keep_points")
    @classmethod
    def _a_day_or_more(cls, seconds: float | None) -> float | None:
        if seconds is not None and not DAY <= seconds <= 36_500 * DAY:
            raise ValueError("must be between 1 d and 36500 d; leave it out to keep every point")
        return seconds
