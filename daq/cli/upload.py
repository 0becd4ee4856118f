"""`ivdaq upload` and `collect`."""

import re
import shlex
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import DEFAULT_CONFIG, ConfigOption, Failure, WrongUsage, read_config, warn
from daq.cli.file_options import one_line
from daq.web.wording import counted

if TYPE_CHECKING:
    from storage.upload.collector import Refused

# The daemon's own upload is usually over within this.
_PATIENCE_SECONDS = 60.0


def upload(
    config: ConfigOption = DEFAULT_CONFIG,
    resend: Annotated[
        str | None,
        typer.Option(metavar="BATCHES", help="Also send these again: 17, 17-20 or all."),
    ] = None,
) -> None:
    """Send what is new to the destination in the config. A daemon may keep running."""
    from storage.upload import sender

    numbers = None if resend is None else _numbers(resend)
    loaded = read_config(config)
    settings = loaded.settings.upload
    if settings is None:
        raise WrongUsage(f'{config} names no destination: add [upload] with to = "<folder or URL>"')
    done = sender.upload(
        loaded.store_path,
        loaded.settings.site.name,
        settings,
        loaded.path.parent,
        resend=numbers,
        patience=_PATIENCE_SECONDS,
    )
    print(f"{settings.to}: {done.summary() or 'nothing new to send'}.")


def _numbers(text: str) -> range:
    if text == "all":
        return range(sys.maxsize)
    match = re.fullmatch(r"([0-9]{1,10})(?:-([0-9]{1,10}))?", text)
    numbers = range(int(match[1]), int(match[2] or match[1]) + 1) if match else None
    if not numbers:
        raise WrongUsage(f"--resend {text!r}: give a batch's number, such as 17, or 17-20, or all")
    return numbers


def collect(
    place: Annotated[
        str, typer.Argument(metavar="FOLDER_OR_URL", help="Where the sites upload to.")
    ],
    db: Annotated[
        Path, typer.Option("--db", metavar="DB", help="The store to fill; made if need be.")
    ],
    credentials: Annotated[
        Path | None, typer.Option(metavar="FILE", help="NAME=value lines for SFTP or S3.")
    ] = None,
    trust: Annotated[
        list[str] | None,
        typer.Option(metavar="SITE", help="Let this site's batches change other sites' records."),
    ] = None,
) -> None:
    """Merge uploaded batches, from any number of sites, into one store."""
    from config.upload import parse_place
    from storage.store.database import open_for_writing
    from storage.upload import collector
    from storage.upload.remote import Remote

    try:
        parse_place(place)
    except ValueError as error:
        raise WrongUsage(f"FOLDER_OR_URL: {error}") from None
    with closing(Remote(place.rstrip("/") or place, credentials=credentials)) as remote:
        batches = collector.find_batches(remote)
        with closing(open_for_writing(db, create=True)) as store:
            done = collector.collect(store, remote, batches, trust or ())
    print(
        f"Merged {done.batches:,} batch(es), with {counted(done.sweeps, 'new sweep')}, into {db}; "
        f"it had {done.known:,} already."
    )
    if not batches:
        warn(f"there are no batches in {place}")
    for sender, site in sorted(done.overreach):
        warn(
            f"batches of {sender!r} hold records of {site!r}; new measurements were added, and "
            f"nothing was changed or removed. If {sender!r} is its new name or collects for it, "
            f"run this again with --trust {shlex.quote(sender)}"
        )
    for site, first, last in done.gaps:
        which = f"{first}-{last}" if first < last else f"{last}"
        warn(
            f"batch {which} of {site!r} has not arrived; unless it is on its way, run "
            f"`ivdaq upload --resend {which}` at the site"
        )
    if done.refused:
        raise Failure("\n".join(map(_refusal, done.refused)))


def _refusal(batch: "Refused") -> str:
    cure = f"run `ivdaq upload --resend {batch.number}` at its site"
    return one_line(
        f"set aside {batch.path}: {batch.why}; {'upgrade ivdaq' if batch.newer else cure}"
    )
