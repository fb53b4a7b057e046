from collections import defaultdict

from support.commands import TRAIN, accepted, commands, flags, subcommands

from det3d_core import __version__

# These say what they mean to each command. They still take the same kind of value everywhere.
OWN_HELP = {"--class", "--data", "--frames", "--labels", "--model", "--out", "--results"}
# The same word for a neighbouring idea.
EXCEPTIONS = {
    ("det3d cloud colorize", "--camera"),  # A calibration's number, and not a topic
    ("det3d cloud denoise", "--neighbors"),  # With a default for each method
    ("det3d cloud denoise", "--radius"),
    ("det3d import", "--config"),  # Another framework's
    ("det3d serve", "--model"),  # Several at once
    ("det3d sim", "--bag"),  # In place of a data set
    ("det3d train", "--device"),  # Without TensorRT
    (TRAIN, "--device"),
}


def test_the_version_is_shown(det3d):
    assert det3d("--version") == (0, f"det3d {__version__}\n", "")


def test_a_flag_has_the_same_type_and_help_in_every_command():
    meanings = defaultdict(dict)
    for words, command in commands().items():
        for name, option in flags(command).items():
            assert option.help, f"{words} {name} has no help"
            if (words, name) not in EXCEPTIONS:
                meaning = (
                    "" if name in OWN_HELP else option.help,
                    *sorted(accepted(command, option)),
                )
                meanings[name][meaning] = words
    assert {name: uses for name, uses in meanings.items() if len(uses) > 1} == {}


def test_help_lists_every_command_with_a_whole_sentence(det3d):
    for words, group in commands().items():
        if subcommands(group):
            listing = det3d(*words.split()[1:], "--help").out.partition("Commands:")[2]
            assert set(subcommands(group)) <= set(listing.split())
            assert "..." not in listing
