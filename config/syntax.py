"""Parse TOML, and explain a slip in it without repeating a secret.

The explanation reaches the log, the store, batches and the page. A broken file cannot be trusted
to say which of its lines hold tokens, so a line is quoted only when it is known to be harmless.
"""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from config.outline import statements
from config.problems import SECRET_TABLES, model_in
from config.settings import Settings

_BROKEN_LINES = 50
_HEADER = re.compile(r"\s*\[+\s*[\"']?([\w-]*)")
_ASSIGNMENT = re.compile(r"\s*([\w-]+)\s*=?(.*)")


class Slip(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def parse(text: str) -> dict[str, Any]:
    """Raises Slip."""
    last = 1
    for last, _, excess in statements(text):
        if excess:
            raise Slip(last, excess)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        number = int(place[1]) if place else last
        # Where a quote has slipped, what tomllib calls a key may be a piece of a secret.
        cause = str(error) if _is_public(text, number) else _without_keys(str(error))
        raise Slip(number, f"not valid TOML: {cause}{_detail(text, number)}") from None


def salvage(text: str) -> dict[str, Any]:
    """What a text still says once its broken lines are left out."""
    lines = text.split("\n")
    for _ in range(_BROKEN_LINES):
        try:
            return parse("\n".join(lines))
        except Slip as slip:
            del lines[_culprit(lines, slip.line) - 1]
    return {}


def _culprit(lines: list[str], noticed: int) -> int:
    """A bracket left open is noticed only on a later line, which may be a sound one."""
    return max(each.line for each in statements("\n".join(lines)) if each.line <= noticed)


def _is_public(text: str, number: int) -> bool:
    """Whether a statement begins on this line, in a table that holds no secret."""
    table = "site"
    for line, source, _ in statements(text):
        header = _HEADER.match(source)
        named = [table, header[1]] if header else [table]
        if line >= number:
            known = Settings.model_fields.keys() - SECRET_TABLES
            return line == number and known.issuperset(named)
        table = named[-1]
    return False


def _without_keys(cause: str) -> str:
    return re.sub(r" (\(['\"].*['\"],?\)|'.{5,}'|\".{5,}\")", " a key", cause)


def _detail(text: str, number: int) -> str:
    line = text.split("\n")[number - 1][:1000]
    code = line.partition("#")[0].strip()
    shown = [code[:200]] if _is_public(text, number) and _is_harmless(code) else []
    return "".join(f"\n  {each}" for each in (*shown, *_hints(code)))


def _is_harmless(code: str) -> bool:
    """A header, a number, or one of our own keys with a value that is no URL."""
    if re.search(r"://|@", code):
        return False
    if found := _ASSIGNMENT.fullmatch(code):
        key, value = found.groups()
        if re.fullmatch(r"[a-z_]+\s*=[-\d\s.,]{0,12}", code):
            return True
        return {key, *re.findall(r"([\w-]+)[\"']?\s*=", value)} <= set(_public_keys(Settings))
    return bool(re.fullmatch(r"\[[^=,]*", code))


def _public_keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if name not in SECRET_TABLES:
            yield field.alias or name
            if inner := model_in(field.annotation):
                yield from _public_keys(inner)


def _hints(code: str) -> list[str]:
    cures = {
        "[“”‘’„]": 'use straight quotes: "',
        r"\\": "put text that holds a backslash in single quotes",
        "\N{NO-BREAK SPACE}": "the line holds a no-break space: type it again",
        r"=\s*-?\d+,\d+\s*$": "write numbers with a decimal point",
        r"=\s*[^\s\"'\[{]*[A-Za-z]": "put text in quotes",
    }
    return [cure for sign, cure in cures.items() if re.search(sign, code)][:1]
