"""`det3d find`."""

from __future__ import annotations

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from det3d_core.cli import options
from det3d_core.console import print_json, print_table, progress, stderr, stdout
from det3d_core.errors import ConfigError, Det3dError, InputError

if TYPE_CHECKING:
    from det3d_core.fleet.search import Moment

_COLUMNS = ("bag", "first", "last", "start", "seconds", "label", "distance", "score")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(find)


def find(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULTS...", help="What `det3d detect` wrote.")
    ],
    labels: Annotated[
        list[str] | None,
        typer.Option("--class", help="A class to look for. Repeat it for more. Default: all."),
    ] = None,
    within: Annotated[
        float | None, typer.Option(min=0, help="Most metres from the sensor to the box.")
    ] = None,
    min_score: options.MinScore = None,
    gap: Annotated[
        float, typer.Option(min=0, help="Matches this many seconds apart are one moment.")
    ] = 1.0,
    clips: Annotated[
        Path | None, typer.Option(help="Write a bag of each moment into this folder.")
    ] = None,
    margin: Annotated[
        float, typer.Option(min=0, max=1e6, help="Seconds before and after the moment in a clip.")
    ] = 2.0,
    source: Annotated[
        Path | None,
        typer.Option(help="The bag to cut clips from, for the results of a single run."),
    ] = None,
    as_json: options.AsJson = False,
    overwrite: options.Overwrite = False,
) -> None:
    """List the bags and moments that hold an object, and cut clips of them."""
    from det3d_core.datasets.labels import class_name
    from det3d_core.fleet.search import Search, find_results

    if any(value != value for value in (within, gap, margin, min_score)):
        raise ConfigError("nan is no limit. Give a number.")
    searched = find_results(results)
    if source and len(searched) != 1:
        raise ConfigError("--source is the bag of one result. Name only that, or leave it out.")
    searched = [each._replace(source=str(source)) if source else each for each in searched]
    if clips and (unknown := [each for each in searched if not each.source]):
        raise ConfigError(f"{unknown[0].file} does not say which bag it is of. Add --source BAG.")

    search = Search([class_name(label) for label in labels or ()], within, min_score or 0, gap)
    moments: list[Moment] = []
    failures: list[Det3dError] = []
    for each in progress(searched, "Searching"):
        try:
            moments += list(search.moments(each))
        except InputError as error:
            failures.append(error)
    if failures and len(failures) == len(searched):
        raise failures[0]
    search.warn_of_absent_classes()
    written = _cut(moments, clips, margin, overwrite, failures) if clips else {}
    rows = [_row(moment, written.get(moment)) for moment in moments]
    if as_json:
        print_json(rows)
    else:
        if rows:
            print_table(_COLUMNS, ([_cell(row[key]) for key in _COLUMNS] for row in rows))
        bags = len({moment.results for moment in moments})
        stdout.print(f"Moments: {len(rows)}, in {bags} of {len(searched)} inputs.")
    if written:
        stderr.print(f"Wrote {len(written)} clip(s) to {clips}")
    if failures:
        raise InputError("\n".join(["Some inputs are left out:", *map(str, failures)]))


def _cut(
    moments: list[Moment], folder: Path, margin: float, overwrite: bool, failures: list[Det3dError]
) -> dict[Moment, Path]:
    from det3d_core.datasets.files import folder_name
    from det3d_core.fleet.clips import write_clips
    from det3d_core.io.bags import Bag
    from det3d_core.io.output import refuse_existing

    paths = {
        m: folder / f"{folder_name(f'{m.results.name}_{m.first.frame}')}.mcap" for m in moments
    }
    if len(set(paths.values())) < len(paths):
        raise ConfigError("Two of the results have the same name. Cut their clips in two runs.")
    for path in paths.values():
        refuse_existing(path, overwrite)
    bags = [(each, list(group)) for each, group in groupby(moments, lambda moment: moment.results)]
    written: dict[Moment, Path] = {}
    for results, own in progress(bags, "Cutting"):
        try:
            with Bag(str(results.source)) as bag:
                write_clips(bag, own, [paths[moment] for moment in own], margin, overwrite)
            written |= {moment: paths[moment] for moment in own}
        except InputError as error:
            failures.append(error)
    return written


def _row(moment: Moment, clip: Path | None) -> dict[str, Any]:
    stamp_ns = moment.first.stamp_ns
    return {
        "bag": moment.results.name,
        "source": moment.results.source,
        "first": moment.first.frame,
        "last": moment.last.frame,
        "stamp": None if stamp_ns is None else stamp_ns / 1e9,
        "start": moment.start,
        "seconds": moment.seconds,
        "frames": moment.frames,
        "label": moment.label,
        "distance": round(moment.distance, 3),
        "score": round(moment.score, 4),
        "clip": clip and str(clip),
    }


def _cell(value: object) -> object:
    return "-" if value is None else value
