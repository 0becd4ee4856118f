"""What an operator should know of how a site's history was read, each with its cure."""

from collections.abc import Iterator

from processing.history.evidence import spelling
from processing.history.names import WIRING, renamed, since
from processing.history.site import TODAY, SiteHistory
from processing.history.specimens import SHEET, ended


def uncalibrated_units(history: SiteHistory) -> dict[str, str]:
    """Where all the config's entries are another unit's, by the names of their lists."""
    found = {}
    for (section, name, key), service in history.services.items():
        unit = service.at(TODAY)
        is_there = name in history.versions[-1].tables(section)
        if is_there and service.listed and not history.calibration_of(section, name, key, unit):
            what = name if section == "sensors" else f"{name}.{key.removesuffix('_calibration')}"
            others = [x.serial or "its predecessor" for x in service.units if x.entries]
            now = f"unit {unit.serial}" if unit.serial else "another unit"
            mark = f'`serial = "{unit.serial}"`' if unit.serial else "the date on which it came"
            found[what] = (
                f"{what} is not calibrated: {name} is {now}, and the config's entries are "
                f"those of {' and '.join(others)}. Run `ivdaq calibrate {what}`, or add an entry "
                f"with {mark}"
            )
    return found


def remarks(history: SiteHistory) -> list[str]:
    """On what stands today, and on the latest edit of the config."""
    if not history.versions:
        return []
    said = [*uncalibrated_units(history).values(), *_names(history), *_swapped_sensors(history)]
    if len(history.versions) > 1:
        said += [*_specimens(history), *_entries(history)]
    return said


def _names(history: SiteHistory) -> Iterator[str]:
    today, every = history.versions[-1], since(history.renamings, "")
    for section in WIRING:
        for name, table in today.tables(section).items():
            for old in table.get("formerly") or ():
                together = (v for v in history.versions if {old, name} <= v.tables(section).keys())
                if renamed(every, section, old) == old != name and any(together):
                    if any(old in each.names.get(section, {}) for each in history.renamings):
                        continue
                    yield (
                        f"{name} cannot be {old} under a new name, since both were in the config "
                        "at the same time. Their records stay apart; take `formerly` out"
                    )


def _specimens(history: SiteHistory) -> Iterator[str]:
    before, today = (version.tables("modules") for version in history.versions[-2:])
    number = len(history.versions) - 1
    for name, table in history.versions[-1].tables("specimens").items():
        is_new = table != history.versions[-2].tables("specimens").get(name)
        if is_new and not ended(history.stays, name, number):
            yield (
                f"[specimens] has no effect for {name!r}: no specimen of that name has left its "
                "place. The view `specimens` lists them"
            )
    for name in (each for each in today if each in before):
        old, new = before[name], today[name]
        stay = next(x for x in reversed(history.stays[name]) if x.last_version == number)
        is_arrival = stay.stated[0][0] == number
        has_new_sheet = any(old.get(key) and old[key] != new.get(key) for key in SHEET)
        was, now = old.get("serial"), new.get("serial")
        if is_arrival and stay.as_of and was and now and spelling(was) != spelling(now):
            yield (
                f"{name} is taken to hold {now} in place of {was} from the time of this edit. If "
                f"the swap was earlier, say when with {_note(name)}. If there was none, add "
                f'`mistyped_serial = "{was}"` to the module'
            )
        elif has_new_sheet and not is_arrival:
            yield (
                f"the new data sheet of {name} is taken as a correction, and holds for all sweeps "
                f"of {stay.name}. If the module was swapped, say when with {_note(name)}, and "
                "reprocess"
            )


def _swapped_sensors(history: SiteHistory) -> Iterator[str]:
    for name in history.versions[-1].tables("sensors"):
        if swap := history.services["sensors", name, "calibration"].swap_without_entry():
            yield (
                f"a note says that {name} was swapped on {swap.time[:10]}, but the calibration "
                "from before that still serves. Add an entry from that day or moment"
            )


def _note(module: str) -> str:
    return f"`ivdaq note TEXT --kind swap --module {module} --at TIME`"


def _entries(history: SiteHistory) -> Iterator[str]:
    before = history.versions[-2]
    for (section, name, key), service in history.services.items():
        had = {entry["from"] for entry in before.tables(section).get(name, {}).get(key) or ()}
        for date in sorted(had.intersection(service.left_the_config(service.at(TODAY)))):
            yield (
                f"the {key.replace('_', ' ')} of {name} from {date.removesuffix('T00:00:00')} has "
                "left the config, but holds until the next entry. If it was wrong, put it back "
                "with the right numbers"
            )
