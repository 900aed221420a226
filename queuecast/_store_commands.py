"""The commands that look after a store."""

from typing import Annotated

import typer

import queuecast
from queuecast.pipeline.core.errors import InputError
from queuecast.pipeline.core.wording import counted, moment

ConfigFile = Annotated[str, typer.Option("-c", "--config", metavar="FILE", help="The config, with a [store].")]


def verify(
    config: ConfigFile,
    repair: Annotated[bool, typer.Option("--repair", help="Drop the bad parts, and read the logs again.")] = False,
) -> None:
    """Check every part of a store. Exits with 2 if one is damaged or missing, or if rows are lost."""
    from queuecast._console import say

    found = queuecast.verify(config, repair=repair)
    for name, rows in found.sources.items():
        say(f"{name}: {counted(rows, 'row')}")
    for name, fault in found.faults.items():
        say(f"{name} is {fault}.")
    for first, last, rows in found.gaps:
        say(f"Lost: {counted(rows, 'row')} between {moment(first, 'UTC')} and {moment(last, 'UTC')} (UTC).")
    if found.faults:
        raise InputError("The store is damaged. Restore those parts from a backup, or add --repair.")
    if found.gaps:
        raise InputError("The store has gaps. Put the logs back, or accept the loss with `queuecast forget`.")
    corrected = f", {found.corrected:,} of them corrected" if found.corrected else ""
    say(f"The store is sound: {counted(found.parts, 'part')} with {counted(found.rows, 'row')}{corrected}.")


def forget(
    config: ConfigFile,
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="A log, as `verify` lists it, or a glob. Repeat it for more."),
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="The rows from this date or time on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="The rows before this date or time.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count them.")] = False,
) -> None:
    """Remove a source or a period from a store, for good."""
    from queuecast._console import say

    rows = queuecast.forget(config, source=source or (), since=since, until=until, dry_run=dry_run)
    say(f"{'Would remove' if dry_run else 'Removed'} {counted(rows, 'row')}.")
