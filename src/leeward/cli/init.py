"""`leeward init`."""

import os
from contextlib import ExitStack
from pathlib import Path

from leeward.cli.terminal import say, world
from leeward.runtime.disk import writing_to
from leeward.runtime.errors import InputError, choose

_DEFAULT = "plume"


def init(example: str | None) -> None:
    folder = Path(__file__).parents[1] / "case" / "examples"
    name = choose("example", example or _DEFAULT, sorted(file.stem for file in folder.glob("*.toml")))
    path = Path(f"{name}.toml" if example else "case.toml")
    texts = {path: (folder / f"{name}.toml").read_text("utf-8").replace("FILE", path.name)}
    if (geometry := folder / f"{name}.geo").is_file():
        texts[Path(geometry.name)] = geometry.read_text("utf-8")
    if world() is None:
        _create(texts)
    else:
        from leeward.runtime.parallel import on_root

        on_root(world(), lambda: _create(texts))
    say(f"Wrote {' and '.join(map(str, texts))}. Solve it with: leeward run {path}")


def _create(texts: dict[Path, str]) -> None:
    """All of the files, or none."""
    if taken := next((path for path in texts if os.path.lexists(path)), None):
        raise InputError(f"{taken} exists already and is left as it is; move it, or use another folder.")
    with ExitStack() as undo:
        for path, text in texts.items():
            with writing_to(path), path.open("x", encoding="utf-8") as file:
                undo.callback(path.unlink)
                file.write(text)
        undo.pop_all()
