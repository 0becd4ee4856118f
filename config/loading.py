"""Read a config file, and report everything that is wrong with it at once."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from config.errors import ConfigError as ConfigError
from config.lines import Lines
from config.paths import located
from config.problems import Document, Problem, explain, spell_key
from config.references import check_references
from config.settings import Settings
from config.syntax import Slip, parse
from config.text import decode

MAX_BYTES = 2_000_000


@dataclass(frozen=True)
class Config:
    path: Path
    settings: Settings
    warnings: tuple[str, ...] = ()

    @property
    def store_path(self) -> Path:
        """Raises ConfigError. Only here, since a copy of the config may serve another store."""
        try:
            return located(self.settings.storage.path, self.path.parent)
        except ValueError as error:
            raise ConfigError(f"{self.path}: storage.path: {error}") from None


def load_config(
    path: Path, check_drivers: Callable[[Document], Iterable[Problem]] = lambda document: ()
) -> Config:
    """Read and check a file. `check_drivers` judges the keys that only a driver knows."""
    text, guessed = read_text(path)
    try:
        document = parse(text)
    except Slip as slip:
        raise ConfigError(f"{path}:{slip.line}: {slip}") from None
    problems = [*check_references(document), *check_drivers(document)]
    try:
        settings = Settings.model_validate(document)
    except ValidationError as error:
        own = list(explain(error, Settings))
        # A driver also sees `driver` and `address`: say each thing once.
        said = {problem.key for problem in problems}
        problems += [problem for problem in own if problem.key not in said]
    if problems:
        raise ConfigError(report(path, Lines(text), problems))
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


def report(path: Path, lines: Lines, problems: list[Problem]) -> str:
    rows = []
    for key, message in sorted(problems, key=lambda problem: lines.of(problem.key) or 0):
        line = lines.of(key)
        rows.append(f"{path}{f':{line}' if line else ''}: {spell_key(key)}: {message}")
    # A driver may quote an address that it refuses.
    return re.sub(r"://\S*@", "://***@", "\n".join(rows))
