"""Read a config file, and report everything that is wrong with it at once."""

import re
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from config.lines import Lines
from config.problems import Document, Key, Problem, explain
from config.references import check_references
from config.settings import Settings
from config.text import decode

MAX_BYTES = 2_000_000


class ConfigError(Exception):
    """One line for each mistake, with its place in the file."""


@dataclass(frozen=True)
class Config:
    path: Path
    settings: Settings
    warnings: tuple[str, ...] = ()

    @property
    def store_path(self) -> Path:
        return self.path.parent / Path(self.settings.storage.path).expanduser()


def load_config(
    path: Path, check_drivers: Callable[[Document], Iterable[Problem]] = lambda document: ()
) -> Config:
    """Read and check a file. `check_drivers` judges the keys that only a driver knows."""
    text, guessed = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(_syntax_message(path, text, error)) from None
    except (RecursionError, ValueError):
        raise ConfigError(f"{path}: a value is too long or nested too deeply") from None
    problems = [*check_references(document), *check_drivers(document)]
    try:
        settings = Settings.model_validate(document)
    except ValidationError as error:
        own = list(explain(error, Settings))
        # A driver also sees `driver` and `address`: say each thing once.
        said = {problem.key for problem in problems}
        problems += [problem for problem in own if problem.key not in said]
    if problems:
        raise ConfigError(_report(path, Lines(text), problems))
    warnings = []
    if guessed and not settings.snapshot().isascii():
        warnings.append(
            f"{path} is not UTF-8, so its accented letters were read as Windows-1252; "
            "if a name looks wrong, save the file as UTF-8"
        )
    return Config(path.absolute(), settings, tuple(warnings))


def read_text(path: Path) -> tuple[str, bool]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"a config file is at most {MAX_BYTES // 1_000_000} MB")
        return decode(data)
    except FileNotFoundError:
        raise ConfigError(
            f"{path}: no such file; name yours with --config, or write one with `ivdaq init`"
        ) from None
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None


def _syntax_message(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if not place:
        return f"{path}: not valid TOML: {error}"
    # A URL may hold a password.
    line = re.sub(r"://.*@", "://***@", text.split("\n")[int(place[1]) - 1].strip())
    # This message reaches the log and the store, and a webhook or a command may hold a token.
    line = re.sub(r"^(webhook|command)\b.*", r"\1 = ...", line)
    code = line.partition("#")[0]
    hint = ""
    if re.search("[“”‘’„]", code):
        hint = '\n  use straight quotes: "'
    elif "\\" in code:
        hint = "\n  put text that holds a backslash in single quotes"
    elif "\N{NO-BREAK SPACE}" in code:
        hint = "\n  the line holds a no-break space: type it again"
    elif re.search(r"=\s*-?\d+,\d+\s*$", code):
        hint = "\n  write numbers with a decimal point"
    elif re.search(r"=\s*[^\s\"'\[{]*[A-Za-z]", code):
        hint = "\n  put text in quotes"
    return f"{path}:{place[1]}: not valid TOML: {error}\n  {line[:200]}{hint}"


def _report(path: Path, lines: Lines, problems: list[Problem]) -> str:
    rows = []
    for key, message in sorted(problems, key=lambda problem: lines.of(problem.key) or 0):
        line = lines.of(key)
        rows.append(f"{path}{f':{line}' if line else ''}: {_spell(key)}: {message}")
    return "\n".join(rows)


def _spell(key: Key) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return "".join(parts).removeprefix(".")
