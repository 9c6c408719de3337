#!/usr/bin/env python3
"""Makes progress.svg and diagnostic.svg from what `runner` writes to a terminal.

Usage: docs/pictures.py [PATH_TO_RUNNER]
"""

from __future__ import annotations

import itertools
import os
import pty
import re
import subprocess
import sys
import tempfile
import termios
from dataclasses import dataclass, replace
from pathlib import Path
from xml.sax.saxutils import escape

DOCS = Path(__file__).resolve().parent
COLUMNS = 76
CELL_WIDTH, CELL_HEIGHT, MARGIN = 8.4, 19, 18
BACKGROUND, FOREGROUND = "#171a21", "#d8dee9"
PALETTE = ["#5c6370", "#f07178", "#98d082", "#ebc06d", "#73b0f5", "#cf9bf0", "#63cfd6", "#d8dee9"]
# Fonts leave gaps between these, so they are drawn: a thickness, then points within the cell.
WEST, EAST, NORTH, SOUTH, CENTRE = (0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1), (0.5, 0.5)
STROKES = {
    "─": (1, WEST, EAST),
    "━": (3, WEST, EAST),
    "╸": (3, WEST, CENTRE),
    "│": (1, NORTH, SOUTH),
    "┬": (1, WEST, EAST, CENTRE, SOUTH),
    "╭": (1, EAST, CENTRE, SOUTH),
    "╰": (1, NORTH, CENTRE, EAST),
}

PROJECT = """\
jobs 4
task check { needs lint test docs }
task lint "./lint src"
task build "./build --release"
task docs "./build --docs"
task test { needs build db; run "./test" }
service db { run "./database"; ready output="ready" }
"""
# Stand-ins for slow tools.
TOOLS = {
    "lint": "sleep 0.4; echo '48 files, no findings'",
    "build": "case $1 in --docs) sleep 0.8; echo 'Rendering 31 pages'; sleep 5;; "
    "*) sleep 1.2; printf '\\033[1;32mFinished\\033[0m dist/app\\n';; esac",
    "test": "sleep 0.6; printf 'parser ... \\033[32mok\\033[0m\\n'; "
    "sleep 1; printf 'storage ... \\033[32mok\\033[0m\\n'; sleep 2.4",
    "database": "sleep 0.2; echo 'ready on port 5432'; exec sleep 600",
}
MISTAKEN = """\
task build "cc -o app main.c"

task test {
    needs biuld
    timeout 30
    run "./app --self-test"
}
"""


@dataclass(frozen=True)
class Pen:
    colour: str = FOREGROUND
    bold: bool = False
    dim: bool = False

    def after(self, code: int) -> Pen:
        if 30 <= code <= 37 or 90 <= code <= 97:
            return replace(self, colour=PALETTE[code % 10])
        changes = {0: Pen(), 1: replace(self, bold=True), 2: replace(self, dim=True)}
        return changes.get(code, self)


Row = list[tuple[str, Pen]]


def emulate(output: str) -> list[Row]:
    """The screen, for the few escape sequences that `runner` uses."""
    rows: list[Row] = [[]]
    pen, row, column = Pen(), 0, 0
    for numbers, command, character in re.findall(r"\x1b\[([\d;]*)(\w)|(.)", output, re.S):
        if command == "m":
            for code in numbers.split(";"):
                pen = pen.after(int(code or 0))
        elif command == "A":
            row -= int(numbers)
        elif command == "J":
            rows[row:] = [rows[row][:column]]
        elif character == "\r":
            column = 0
        elif character == "\n":
            row += 1
            rows.extend([] for _ in range(row + 1 - len(rows)))
        elif character:
            rows[row][column : column + 1] = [(character, pen)]
            column += 1
    while not rows[-1]:
        rows.pop()
    return rows


def record(runner: str, folder: Path, task: str, until: str | None = None) -> str:
    """What a run writes, up to the first complete frame that matches `until`."""
    reader, writer = pty.openpty()
    termios.tcsetwinsize(writer, (40, COLUMNS))
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder), "TERM": "xterm-256color"}
    process = subprocess.Popen(
        [runner, task], cwd=folder, env=environment, start_new_session=True,
        stdin=writer, stdout=writer, stderr=writer,
    )  # fmt: skip
    os.close(writer)
    output, kept = b"", None
    try:
        while chunk := os.read(reader, 65536):
            output += chunk
            if until and not kept and output.endswith(b"A\r") and re.search(until, output.decode()):
                kept = output
    except OSError:
        pass  # Linux reports the end of a terminal as an error.
    os.close(reader)
    process.wait()
    if until and not kept:
        sys.exit(f"no frame matched {until!r}:\n{output.decode()}")
    return f"\x1b[1m$ runner {task}\x1b[0m\r\n" + (kept or output).decode()


def shapes(row: Row, top: float) -> list[str]:
    found, column = [], 0
    for (stroke, pen), cells in itertools.groupby(row, lambda cell: (STROKES.get(cell[0]), cell[1])):
        text = "".join(character for character, _ in cells)
        left, width = MARGIN + column * CELL_WIDTH, len(text) * CELL_WIDTH
        column += len(text)
        faded = ' opacity=".5"' if pen.dim else ""
        if stroke:
            thickness, *corners = stroke
            points = " ".join(f"{left + x * width:.1f},{top + y * CELL_HEIGHT}" for x, y in corners)
            found.append(
                f'<polyline points="{points}" fill="none" stroke="{pen.colour}" '
                f'stroke-width="{thickness}"{faded}/>'
            )
        elif text.strip():
            weight = ' font-weight="bold"' if pen.bold else ""
            found.append(
                f'<text x="{left:.1f}" y="{top + 14}" textLength="{width:.1f}" '
                f'fill="{pen.colour}"{weight}{faded}>{escape(text)}</text>'
            )
    return found


def draw(name: str, output: str) -> None:
    rows = emulate(output)
    width, height = round(COLUMNS * CELL_WIDTH) + 2 * MARGIN, len(rows) * CELL_HEIGHT + 2 * MARGIN
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-size="14" '
        'font-family="Menlo,Consolas,DejaVu Sans Mono,monospace" xml:space="preserve">',
        "<style>text{white-space:pre}</style>",
        f'<rect width="100%" height="100%" rx="8" fill="{BACKGROUND}"/>',
    ]
    for index, row in enumerate(rows):
        lines += shapes(row, MARGIN + index * CELL_HEIGHT)
    (DOCS / name).write_text("\n".join([*lines, "</svg>\n"]), encoding="utf-8")


def main() -> None:
    given = sys.argv[1] if len(sys.argv) > 1 else DOCS.parent / "target/debug/runner"
    runner = str(Path(given).resolve())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for tool, script in TOOLS.items():
            (folder / tool).write_text(f"#!/bin/sh\n{script}\n")
            (folder / tool).chmod(0o755)
        (folder / "runner.kdl").write_text(PROJECT)
        record(runner, folder, "check")  # Gives the bars a history.
        draw("progress.svg", record(runner, folder, "check", until=r"storage[\s\S]* 3\.[4-9]s\r?\x1b"))
        (folder / "runner.kdl").write_text(MISTAKEN)
        draw("diagnostic.svg", record(runner, folder, "test"))


if __name__ == "__main__":
    main()
