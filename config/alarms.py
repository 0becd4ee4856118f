"""The `[alarms]` table: when to raise one, and whom to tell."""

import shlex
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from config.section import Section


def _split(command: object) -> object:
    return shlex.split(command) if isinstance(command, str) else command


def check_webhook(url: str) -> str:
    """The message leaves the address out: it may hold a token."""
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.username:
        raise ValueError("must begin with http:// or https://, and hold no user name or password")
    return url


class Alarms(Section):
    # Either may hold a token, so neither goes into the store's copy of the config.
    command: Annotated[list[str], BeforeValidator(_split), Field(min_length=1)] | None = Field(
        default=None, exclude=True, repr=False
    )
    webhook: Annotated[str, AfterValidator(check_webhook)] | None = Field(
        default=None, exclude=True, repr=False
    )
    webhook_env: str | None = None
    """The environment variable that holds the webhook's address."""
    min_free_mb: float = Field(default=200.0, ge=0)
