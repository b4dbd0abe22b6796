"""`leeward mesh`."""

from pathlib import Path

from leeward.cli.terminal import say
from leeward.meshing.describe import describe
from leeward.meshing.files.formats import read_mesh


def mesh(path: Path) -> None:
    say(describe(read_mesh(path)))
