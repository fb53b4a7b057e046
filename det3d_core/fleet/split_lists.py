"""The split lists of a merged data set, which grow with its bags and which users may edit."""

from __future__ import annotations

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from det3d_core.datasets.splits import read_split, split_files
from det3d_core.datasets.stored.manifest import FRAMES_FILE, read_records
from det3d_core.fleet.ledger import FOLDER
from det3d_core.io.output import write_file, writing_to
from det3d_core.io.remote.cache import digest

logger = logging.getLogger(__name__)

_OURS = ("val", "train")


def update_lists(
    out: Path,
    frames: Mapping[str, Sequence[str]],
    usable: Mapping[str, Sequence[str]],
    val_fraction: float,
    earlier: Mapping[str, str] | None,
) -> dict[str, str]:
    """List the frames that the `frames.jsonl` in `out` lacks, and return each bag's split.

    Args:
        frames: The names of all frames, by bag.
        usable: Those that belong in a list.
        earlier: Each bag's split at the last merge, or None to draw train and val anew.
    """
    files = split_files(out)
    has_lists = files and (out / FRAMES_FILE).is_file()
    known = {record.scan.name for record in read_records(out)} if has_lists else set()
    present = {name for names in frames.values() for name in names}
    every = sorted(known | present)
    before = {split: {every[at] for at in read_split(files[split], every)} for split in files}
    kept = before
    if earlier is None:
        drawn = {name for split in _OURS for name in before.get(split, ())}
        kept = {split: before[split] - drawn for split in before}
    sides = {**(earlier or {}), **_sides(kept)}
    sizes = {bag: len(names) for bag, names in usable.items() if names}
    splits = split_by_bag(sizes, val_fraction, sides)

    after = {split: (kept if split in _OURS else before)[split] & present for split in before}
    listed = {name for names in kept.values() for name in names}
    for bag, split in splits.items():
        # A frame that was here and is in no list has been taken out on purpose.
        settled = known if earlier and bag in earlier else ()
        new = (name for name in usable[bag] if name not in listed and name not in settled)
        after.setdefault(split, set()).update(new)
    for split, names in sorted(after.items()):
        path = files.get(split, out / "ImageSets" / f"{split}.txt")
        _rewrite(path, before.get(split, set()), names, out)
    return dict(sorted((sides | splits).items()))


def split_by_bag(
    frames: Mapping[str, int], val_fraction: float, earlier: Mapping[str, str]
) -> dict[str, str]:
    """Give each bag to train or val, so that val has about its share of the frames.

    A bag keeps its `earlier` split, or a model that has learnt from it would be scored on it.
    """
    splits = {name: earlier[name] for name in frames if name in earlier}
    # By digest, so that val is not simply the first or the last days.
    new = sorted(frames.keys() - splits.keys(), key=digest)
    lacking = val_fraction * sum(frames.values())
    lacking -= sum(frames[name] for name in splits if splits[name] == "val")
    for name in new:
        splits[name] = "val" if frames[name] < 2 * lacking else "train"
        lacking -= frames[name] * (splits[name] == "val")
    if new and "train" not in splits.values():
        splits[max(new, key=frames.__getitem__)] = "train"
    if val_fraction and "val" not in splits.values():
        if new and len(frames) > 1:
            splits[min(new, key=frames.__getitem__)] = "val"
        else:
            logger.warning("No bag is left for val: all go to train.")
    return dict(sorted(splits.items()))


def _sides(lists: Mapping[str, set[str]]) -> dict[str, str]:
    """Give each bag to the list with most of its frames. Train and val go before trainval."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for split, names in lists.items():
        for name in names:
            counts[name.rpartition("_")[0]][split] += 1
    return {
        bag: max([split for split in _OURS if count[split]] or count, key=count.__getitem__)
        for bag, count in counts.items()
    }


def _rewrite(path: Path, before: set[str], after: set[str], out: Path) -> None:
    if before - after:
        content = path.read_bytes()
        copy = out / FOLDER / "edited" / f"ImageSets-{digest(content)[:8]}" / path.name
        write_file(copy, content, overwrite=True)
        logger.warning(
            "%d frame(s) leave %s, as they are gone or --val-fraction has changed. The list as it "
            "was is kept in %s.",
            *(len(before - after), path, copy),
        )
    if after and after != before:
        write_file(path, "".join(f"{name}\n" for name in sorted(after)), overwrite=True)
    elif before and not after:
        with writing_to(out):
            path.unlink()
