"""The manual's links lead somewhere, and its commands exist."""

import re

import pytest
from support.commands import TRAIN, commands, flags, subcommands
from support.manual import ROOT, code_of, pages, prose_of

LINK = re.compile(r'\]\(([^)\s]+)\)|(?:src|href)="([^"]+)"')
CALL = re.compile(r"(?:^|[ (]|bin/)(det3d(?= )|(?<=-m )det3d_core\.train)([^\n#;&|>)]*)", re.M)


def anchors(page):
    """Name the headings as GitHub does."""
    headings = re.findall(r"^#+ +(.*?) *$", prose_of(page), re.M)
    names = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{n}-{names[:i].count(n)}" if n in names[:i] else n for i, n in enumerate(names)}


def targets(page):
    """Yield each relative link, the file that it leads to, and its anchor."""
    for link in map("".join, LINK.findall(re.sub(r"`[^`]*`", "", prose_of(page)))):
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def dead_links(page):
    for link, target, anchor in targets(page):
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def unknown_words(page):
    for program, rest in (call for code in code_of(page) for call in CALL.findall(code)):
        name, words = "det3d" if program == "det3d" else TRAIN, rest.split()
        while words and words[0] in subcommands(commands()[name]):
            name += f" {words.pop(0)}"
        command = commands()[name]
        if subcommands(command) and words and words[0][0].islower():
            yield f"{name} {words[0]}"
        elif not subcommands(command) or (words and words[0].startswith("-")):
            # Capitals stand for any command, and ROS takes what follows --ros-args.
            used = re.findall(r"[ \[](--[\w-]+)", rest.partition("--ros-args")[0])
            yield from (
                f"{name} {flag}" for flag in used if flag not in {*flags(command), "--help"}
            )


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_links_resolve_and_commands_exist(page):
    assert [*dead_links(page), *unknown_words(page)] == []


def test_the_readme_leads_to_every_page():
    readme = ROOT / "README.md"
    assert set(pages()) - {readme, *(target for _, target, _ in targets(readme))} == set()


def test_mistakes_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `det3d` page\n[a](#a-det3d-page) [b](#comment) [c](gone.md) `det3d cloud\nmash`\n"
        "```sh\n# comment\ndet3d detect x --out y \\\n  --tracks\n"
        "python -m det3d_core.train x --data y --steps 1\n```\n"
    )
    assert list(dead_links(page)) == ["#comment", "gone.md"]
    assert list(unknown_words(page)) == [
        "det3d detect --tracks",
        f"{TRAIN} --steps",
        "det3d cloud mash",
    ]
