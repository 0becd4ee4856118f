"""Which unit serves at which post, so that two that have changed ports are not mixed up.

The wires to a module stay on its load when the load's port changes. So a unit that turns up at
another's post would have its readings stored under the wrong name.
"""

import re
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial

from sqlite_utils import Database

from config.settings import Settings
from daq.measuring.records import Record
from drivers.catalogue import driver_class, options_of
from processing.history.units import serial_in
from storage.queries.latest import latest_event
from storage.queries.selection import newest_config
from storage.store.memos import read_memo, write_memo

_TOPIC = "posts"

# A Modbus driver ends an identity with the address that it asked at, which is not the unit's own.
_BUS_ADDRESS = re.compile(r", unit \d+$")
_NUMBER = re.compile(r"\d")
_SERIAL = re.compile(r"[\w-]*\d[\w-]*")
_SHORTEST_SERIAL = 6


@dataclass(frozen=True)
class Post:
    """An instrument of the config, and the unit that last served as it."""

    name: str
    place: str
    serves: list[str]
    """The names of its modules and sensors."""
    unit: str | None = None
    refused: dict[str, str] = field(default_factory=dict)
    """The units that were turned away here, and the name under which each had served."""


class Posts:
    """Outlives reloads, and through the store restarts too."""

    def __init__(
        self, known: Iterable[Post] = (), record: Callable[[Record], None] = lambda record: None
    ) -> None:
        self._known = {post.name: post for post in known}
        self._record = record
        self._answers: dict[str, str | None] = {}
        """The unit that has answered as each instrument since the roll was called."""
        self._lock = threading.Lock()

    def call_roll(self) -> None:
        """Every instrument is about to be connected afresh."""
        with self._lock:
            self._answers = {}

    def admit(self, settings: Settings, name: str, identity: str) -> str | None:
        """Take note of the unit that answers as an instrument, or say why it may not serve."""
        with self._lock:
            post, earlier = post_of(settings, name, identity), self._forerunners(settings)
            own, self._answers[name] = earlier.get(name), post.unit
            # Each post goes on under its instrument's present name, or waits for its return.
            known = {x.name: x for x in self._known.values() if x not in earlier.values()}
            known |= {key: replace(each, name=key) for key, each in earlier.items()}
            objection = None
            if (
                post.unit
                and not (own and own.unit == post.unit)
                and not _is_named(settings, post, own)
            ):
                if other := self._rightful_post(post, earlier):
                    objection = f"last served as {other}"
                    if own:
                        known[name] = replace(known[name], refused=own.refused | {post.unit: other})
                elif own and own.unit:
                    objection = self._doubt_of_a_spare(settings, own, name, earlier)
            if not objection:
                known[name] = post
            if known != self._known:
                self._known = known
                content = [asdict(each) for each in known.values()]
                self._record(partial(write_memo, settings.site.name, _TOPIC, content))
        return objection and (
            f"{identity!r} {objection}; swap them back or, if that is meant, give each its "
            "serial number as its `identity`"
        )

    def _rightful_post(self, post: Post, earlier: Mapping[str, Post]) -> str | None:
        """The name of the post at which a unit that is new to this one belongs, if any."""
        own = earlier.get(post.name)
        heir = next((name for name, each in earlier.items() if each.unit == post.unit), None)
        if heir is None:
            # Its post may since have been removed, or have gone to a spare.
            return own.refused.get(post.unit or "") if own else None
        # Units that all give the same serial number look alike.
        return None if own is None and self._answers.get(heir) == post.unit else heir

    def _doubt_of_a_spare(
        self, settings: Settings, own: Post, name: str, earlier: Mapping[str, Post]
    ) -> str | None:
        """An unknown unit may be one that was just added, and has pushed the others along."""
        driver = settings.instruments[name].driver
        for other, instrument in settings.instruments.items():
            if other == name or instrument.driver != driver:
                continue
            before = earlier.get(other)
            if self._answers.get(other) == own.unit and not (before and before.unit == own.unit):
                return f"stands where {own.unit!r} stood, which answers as {other}"
            if before is None and other not in self._answers:
                return f"stands where {own.unit!r} stood, and may be the new {other}"
        return None

    def _forerunners(self, settings: Settings) -> dict[str, Post]:
        """For each instrument, its post as it last stood, whatever has been renamed since."""
        posts = [post_of(settings, name) for name in settings.instruments]
        likenesses: tuple[Callable[[Post, Post], bool], ...] = (
            lambda new, old: new.place == old.place and new.serves == old.serves != [],
            lambda new, old: old.name in (settings.instruments[new.name].formerly or ()),
            lambda new, old: new.name == old.name,
            lambda new, old: bool(set(new.serves) & set(old.serves)),
            lambda new, old: new.place == old.place,
        )
        found: dict[str, Post] = {}
        free = dict(self._known)
        for are_alike in likenesses:
            for post in (each for each in posts if each.name not in found):
                if old := next((each for each in free.values() if are_alike(post, each)), None):
                    found[post.name] = free.pop(old.name)
        return found


def post_of(settings: Settings, name: str, identity: str = "") -> Post:
    """Its `unit` is None if the identity tells this unit from no other of its kind."""
    instrument = settings.instruments[name]
    options = options_of(instrument)
    modules = [key for key, each in settings.modules.items() if name in (each.load, each.switch)]
    sensors = [key for key, each in settings.sensors.items() if each.instrument == name]
    unit = _BUS_ADDRESS.sub("", identity)
    if serial := serial_in(unit, of_load=True):
        # What follows is the firmware's version.
        unit = unit.rpartition(serial)[0] + serial
    is_own = _NUMBER.search(unit.removeprefix(driver_class(instrument.driver).title))
    place = f"{options.endpoint()} {options.position()}"
    return Post(name, place, sorted(modules + sensors), unit if is_own else None)


def recall_posts(db: Database, settings: Settings) -> list[Post]:
    site = settings.site.name
    if (memo := read_memo(db, site, _TOPIC)) is not None:
        return [Post(**each) for each in memo]
    # A store of format 1, or one that was collected, has only the events.
    posts = {}
    for stood in filter(None, (settings, newest_config(db, site)[1])):
        for name in stood.instruments:
            if event := latest_event(db, site, name, "up"):
                # Its driver may have been a plug-in that is gone.
                with suppress(KeyError, ImportError, ValueError):
                    posts[name] = post_of(stood, name, event["detail"])
    return list(posts.values())


def _is_named(settings: Settings, post: Post, own: Post | None) -> bool:
    """Whether the config asks for this unit and not the last, by `identity` or in the address."""
    options = options_of(settings.instruments[post.name])
    before = ((own and own.unit) or "").lower()
    if options.identity and options.identity.lower() not in before:
        return True
    written = f"{options.address} {options.position()}".lower()
    serials = [x for x in _SERIAL.findall((post.unit or "").lower()) if len(x) >= _SHORTEST_SERIAL]
    return any(serial in written and serial not in before for serial in serials)
