"""A five-point run with and without Prefect, and `fidctl ask`.

python benchmarks/startup.py
"""

import itertools
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from common import seconds, write_campaign

PROGRAM = str(Path(sys.executable).with_name("fidctl"))

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:

        def run(scope: str, *options: str) -> None:
            search = {"max_evaluations": 5, "scope": scope}
            file = write_campaign(Path(tempfile.mkdtemp(dir=temporary), "a.toml"), search=search)
            subprocess.run([PROGRAM, "run", file, *options], check=True, capture_output=True)

        direct = seconds(lambda: run("local", "--no-prefect"), 3)
        served = seconds(lambda: run("local"), 2)
        print(f"without Prefect {direct:.1f} s, with it {served:.1f} s: {served / direct:.1f}x")
        print(
            f"exploring too, without Prefect: {seconds(lambda: run('auto', '--no-prefect')):.1f} s"
        )

        asked = write_campaign(Path(temporary, "b.toml"), search={"max_evaluations": 50})
        asked.write_text(re.sub(r"command = \[.*?\], ?", "", asked.read_text()))
        counts = itertools.count(10)  # one more each time, so that the solver must be asked

        def ask() -> None:
            command = [PROGRAM, "ask", str(asked), "-n", str(next(counts))]
            subprocess.run(command, check=True, capture_output=True)

        print(f"fidctl ask: {seconds(ask, 3):.1f} s")
