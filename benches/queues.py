"""Filling and draining a queue."""

import shutil
from pathlib import Path

import tools
from timing import Contender, race
from work import TRUE


def pusher(folder: Path, count: int) -> Contender:
    """Each push is to a new queue."""
    (folder / "runner.kdl").write_text(f'queue jobs worker=work\ntask work "{TRUE} << item >>"\n')
    items = folder / "items"
    items.write_text("".join(f"item{number}\n" for number in range(count)))
    words = [tools.runner(), "--push", "jobs", "-"]
    return Contender("runner", folder, words, lambda: shutil.rmtree(folder / ".runner", True), str(items))


def push(folder: Path) -> None:
    race("10,000 items from stdin", [pusher(folder, 10_000)], rounds=9)


def drain(folder: Path) -> None:
    fill = pusher(folder, 1000)
    bare = Contender("xargs", folder, [str(shutil.which("xargs")), "-n1", TRUE], stdin=fill.stdin)
    runner = Contender("runner", folder, [tools.runner(), "--drain", "jobs"], fill.run)
    race("1,000 items, one at a time", [bare, runner], rounds=7)
