"""The memory and idle CPU of one supervisor with many services."""

import json
import subprocess
import time
from pathlib import Path

import proc
import tools
from timing import environment


def hundred(folder: Path) -> None:
    def runner(*words: str) -> bytes:
        command, env = [tools.runner(), *words], environment(folder)
        return subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True).stdout

    def timed(*words: str) -> None:
        start = time.monotonic()
        runner(*words)
        print(f"  {words[0]}: {time.monotonic() - start:.2f} s")

    service = 'service s{} {{ run "echo up; exec sleep 600"; ready output=up }}\n'
    (folder / "runner.kdl").write_text("".join(service.format(number) for number in range(100)))
    print("100 services")
    try:
        timed("--start", "s*")
        services = [task["service"] for task in json.loads(runner("--status", "--json"))]
        keepers = [proc.fields(Path(f"/proc/{it['pid']}/status"))["PPid"] for it in services]
        proc.report_idle({"supervisor": [services[0]["supervisor_pid"]], "keepers": keepers})
    finally:
        timed("--shutdown")
