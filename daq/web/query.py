"""Read a request's parameters. A wrong one is refused with its cause and cure."""

from collections.abc import Collection
from datetime import date, datetime

from sqlite_utils import Database
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException

from daq.web.store import Site
from processing.sweep.timestamps import read_moment
from storage.queries.paging import Key, Span, key_of
from storage.queries.time_ranges import span_of

_LISTED = 30


def refused(cause: str) -> HTTPException:
    return HTTPException(400, cause)


class Query:
    """A parameter left empty, as a form leaves it, counts as not given."""

    def __init__(self, given: QueryParams, known: Collection[str]) -> None:
        self._given = given
        for name in given:
            if name not in known:
                raise refused(f"there is no parameter {name!r}; this takes {_listed(known)}")

    def every(self, name: str) -> list[str]:
        return list(dict.fromkeys(filter(None, self._given.getlist(name))))

    def text(self, name: str) -> str | None:
        values = self.every(name)
        if len(values) > 1:
            raise refused(f"{name} is given {len(values)} times; give it once")
        return values[0] if values else None

    def choice(self, name: str, choices: Collection[str]) -> str | None:
        value = self.text(name)
        if value is not None and value not in choices:
            raise refused(f"{name} {value!r} is unknown; there is {_listed(choices)}")
        return value

    def truth(self, name: str) -> bool | None:
        value = self.choice(name, ("true", "false", "1", "0"))
        return None if value is None else value in ("true", "1")

    def number(self, name: str, default: int, most: int) -> int:
        value = self.text(name) or str(default)
        if not (value.isascii() and value.isdigit() and len(value) < 10 and 0 < int(value) <= most):
            raise refused(f"{name} {value!r}: write a whole number from 1 to {most}")
        return int(value)

    def moment(self, name: str) -> date | datetime | None:
        value = self.text(name)
        try:
            return None if value is None else read_moment(value)
        except ValueError as error:
            plus = ", and a + as %2B" * (" " in (value or ""))
            raise refused(f"{name} {value!r}: {error}{plus}") from None

    def span(self, site: Site) -> Span:
        """`from` and `to`, in the site's time unless they carry an offset."""
        span = span_of(self.moment("from"), self.moment("to"), site.zone)
        if span.start >= span.end:
            raise refused(f"from {self.text('from')} is after to {self.text('to')}")
        return span

    def after(self, db: Database) -> Key:
        uid = self.text("after")
        key = ("", 0) if uid is None else key_of(db, uid)
        if key is None:
            raise refused(f"after {uid!r} is no sweep of this store; begin again without it")
        return key

    def sites(self, sites: dict[str, Site]) -> list[Site]:
        """Those that `site` and `module` allow."""
        name = self.choice("site", sites)
        chosen = [sites[name]] if name else list(sites.values())
        module = self.choice("module", dict.fromkeys(x for site in chosen for x in site.modules))
        return [site for site in chosen if module is None or module in site.modules]

    def site(self, sites: dict[str, Site]) -> Site | None:
        """The one that is meant: by default the first that has a module."""
        chosen = [site for site in self.sites(sites) if site.modules]
        if len(chosen) > 1 and (module := self.text("module")):
            names = _listed([site.name for site in chosen])
            raise refused(f"several sites have a module {module!r}; give site: {names}")
        return next(iter(chosen), None)


def _listed(names: Collection[str]) -> str:
    return ", ".join(list(names)[:_LISTED]) + ", …" * (len(names) > _LISTED) or "none"
