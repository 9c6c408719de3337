"""Much output, and large graphs."""

from collections.abc import Callable
from pathlib import Path

import tools
from timing import Contender, race
from work import TRUE, Task, contender, with_all


def flood(folder: Path) -> None:
    with (folder / "lines").open("w") as file:
        for _ in range(1000):
            file.write(("x" * 79 + "\n") * 1250)
    command = "cat" + " lines" * 10
    contender("runner", folder, [Task("flood", command)], "flood", False)
    pipe = Contender("cat | cat", folder, ["/bin/sh", "-c", f"{command} | cat"])
    runner = Contender("runner", folder, [tools.runner(), "--output", "prefix", "flood"])
    race("1 GB of 80-byte lines, each given a prefix", [pipe, runner], rounds=7)
    print(f"  runner's memory: at most {runner.peak_megabytes:.0f} MB")


def wide(count: int, command: str) -> list[Task]:
    return with_all([Task(f"t{number}", command) for number in range(count)])


def deep(count: int, command: str) -> list[Task]:
    names = [*(f"t{number}" for number in range(count - 1)), "all"]
    return [Task(name, command, names[max(at - 1, 0) : at]) for at, name in enumerate(names)]


def wildcards(count: int, command: str) -> list[Task]:
    """Half of the tasks each wait, with a pattern of its own, for one of the other half."""
    numbers = range(count // 2)
    listeners = [Task(f"h{number}", command, on=f"command_success:t{number}-*") for number in numbers]
    return listeners + with_all([Task(f"t{number}-x", command) for number in numbers])


def graphs(folder: Path) -> None:
    shapes: list[Callable[[int, str], list[Task]]] = [wide, deep, wildcards]
    # With no commands to hide behind, only runner's own work is timed.
    for command, rounds, warmups in (("", 15, 12), (TRUE, 7, 1)):
        for shape in shapes:
            pair = []
            for count in (1000, 10_000):
                own = folder / f"{shape.__name__}-{count}-{bool(command)}"
                pair.append(contender("runner", own, shape(count, command), "all", True))
                pair[-1].name = f"{count} tasks"
                # Samples of equal length catch equal shares of the machine's slow moments.
                pair[-1].repeats = 10_000 // count if command else 1
            race(f"{shape.__name__}, {command or 'no commands'}", pair, rounds, warmups)
            print(f"  memory at 10000: at most {pair[-1].peak_megabytes:.0f} MB")
