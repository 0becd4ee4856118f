"""The `[alarms]` table: when to raise one, and whom to tell."""

import re
import shlex
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_serializer

from config.section import Section


def _split(command: object) -> object:
    return shlex.split(command) if isinstance(command, str) else command


def check_webhook(url: str) -> str:
    """The message leaves the address out: it may hold a token."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and not parts.username
    except ValueError:
        sound = False
    if not sound:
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
    tolerance: float | None = Field(default=None, ge=0.5, le=100)
    """A factor on the least change in a module that counts."""

    @field_serializer("webhook_env")
    def _stored(self, _: str | None) -> str | None:
        return self.webhook_variable

    @property
    def webhook_variable(self) -> str | None:
        """`webhook_env` as it may be shown: the address itself is easily put there by mistake."""
        if self.webhook_env and not re.fullmatch(r"[\w.-]+", self.webhook_env):
            return "(not a variable's name)"
        return self.webhook_env

    @property
    def program(self) -> str:
        """The command as it may be shown: its first item may hold the arguments too, by mistake."""
        return re.split(r"[\s=:?]", self.command[0].strip())[0] if self.command else ""
