"""Mend what a wrong clock or a changed schedule has left in records of format 1."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

from sqlite_utils import Database

from config.settings import Settings
from processing.curve import is_usable
from processing.sweep.timestamps import from_text, to_text
from storage.queries.latest import latest
from storage.reprocess.changes import Reprocessed
from storage.reprocess.misdating import Episode, Misdating
from storage.store.records import NOT_RUNNING, OFF_AND_RESCHEDULED, RELOADING, Slot
from storage.store.slot_gaps import fill_gaps, missed_between
from storage.store.verdicts import CLOCK_FLAG, PHANTOM, RIGHT, WRONG, Verdict
from storage.store.writer import Writer


def mend(db: Database, site: str, now: float, *, dry_run: bool = False) -> Reprocessed:
    """Gives a remark for each new verdict. One that was overruled is not given again."""
    known = {uid for (uid,) in db.execute("SELECT uid FROM verdict").fetchall()}
    episodes = [x for x in Misdating(db, site, now).episodes() if x.verdicts[0].id not in known]
    invented = [(x, rest) for x, rest in _invented_slots(db, site) if x.id not in known]
    verdicts = [x for each in episodes for x in each.verdicts] + [x for x, _ in invented]
    done = Reprocessed(remarks=[_remark(each, dry_run) for each in verdicts])
    for verdict in (each for each in verdicts if each.kind in (WRONG, RIGHT)):
        _count_sweeps(db, verdict, done)
    if verdicts and not dry_run:
        writer = Writer(db)
        with writer.transaction():
            for verdict in verdicts:
                writer.add_verdict(verdict)
            for rest in filter(None, (rest for _, rest in invented)):
                writer.add_slot(rest)
            for episode in episodes:
                _close_gaps(writer, site, episode)
    return done


def _count_sweeps(db: Database, verdict: Verdict, done: Reprocessed) -> None:
    """Those that it is about to mark or to clear."""
    rows = db.execute(
        "SELECT m.name, r.flags, count(*) FROM module m JOIN sweep s ON s.module = m.id "
        "JOIN result r ON r.sweep = s.id WHERE m.site = ? AND s.time >= ? AND s.time < ? "
        "AND s.clock IS NULL AND s.source IS NULL AND (instr(s.flags, ?) > 0) = ? GROUP BY 1, 2",
        [verdict.site, verdict.time, verdict.until, CLOCK_FLAG, verdict.kind == RIGHT],
    )
    for module, flags, count in rows.fetchall():
        changes = done.modules[verdict.site, module]
        changes.changed += count
        if is_usable(set(json.loads(flags)) - {CLOCK_FLAG}):
            changes.made_usable += count * (verdict.kind == RIGHT)
            changes.made_unusable += count * (verdict.kind == WRONG)


def _remark(verdict: Verdict, dry_run: bool) -> str:
    said = f"{'to be mended' if dry_run else 'mended'} at {verdict.site}: {verdict.sentence}"
    if verdict.kind in (WRONG, RIGHT) and not dry_run:
        return f"{said} (to take this back: ivdaq note --retract {verdict.id[:8]})"
    return said


def _close_gaps(writer: Writer, site: str, episode: Episode) -> None:
    if episode.end:
        clock = episode.verdicts[0].number
        for module, last in latest(writer.db, "slots", "module", site).items():
            sql = "SELECT min(time) FROM slots WHERE site = ? AND module = ? AND time >= ?"
            (after,) = writer.db.execute(sql, [site, module, to_text(episode.end)]).fetchall()[0]
            like = Slot(site, module, from_text(after or last["time"]), last["period"], "missed")
            fill_gaps(replace(like, clock=clock), episode.start, episode.was_running, writer)


def _invented_slots(db: Database, site: str) -> Iterator[tuple[Verdict, Slot | None]]:
    """Each gap that was counted by a schedule which did not stand yet, and what it really was."""
    sql = "SELECT time, settings FROM config WHERE site = ? ORDER BY time"
    configs = db.execute(sql, [site]).fetchall()
    times = [from_text(time) for time, _ in configs]

    @cache
    def settings_at(place: int) -> Settings | None:
        with suppress(ValueError):
            return Settings.model_validate_json(configs[place][1])
        return None

    gaps = db.execute(
        "SELECT module, time, period, count, cause FROM slots WHERE site = ? AND clock IS NULL "
        "AND outcome = 'missed' AND cause IN (?, ?)",
        [site, NOT_RUNNING, RELOADING],
    )
    for module, text, period, count, cause in gaps.fetchall() if len(configs) > 1 else ():
        first = from_text(text)
        before, last = first - period, first + (count - 1) * period
        places = range(max(bisect_right(times, before) - 1, 0), bisect_left(times, last + period))
        stood = list(filter(None, map(settings_at, places)))
        periods = [x.sweep_period(module) if module in x.modules else None for x in stood]
        # A module that none of them has was renamed since.
        if not any(periods) or all(each and each <= period for each in periods):
            continue
        verdict = Verdict.of_format_1(site, PHANTOM, first, last + period, None, module, cause)
        rest = None
        if all(periods):
            cause = OFF_AND_RESCHEDULED if cause == NOT_RUNNING else cause
            like = Slot(site, module, first, period, "missed", cause, clock=verdict.number)
            rest = missed_between(like, before, max(filter(None, periods)), last)
        yield verdict, rest
