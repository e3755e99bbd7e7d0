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

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        file = write_campaign(Path(temporary, "a.toml"), search={"max_evaluations": 5})

        def run(*options: str) -> None:
            program = Path(sys.executable).with_name("fidctl")
            folder = tempfile.mkdtemp(dir=temporary)
            command = [str(program), "run", str(file), "--dir", folder, *options]
            subprocess.run(command, check=True, capture_output=True)

        direct, served = seconds(lambda: run("--no-prefect"), 3), seconds(run, 3)
        print(f"without Prefect {direct:.1f} s, with it {served:.1f} s: {served / direct:.1f}x")

        asked = write_campaign(Path(temporary, "b.toml"), search={"max_evaluations": 50})
        asked.write_text(re.sub(r"command = \[.*?\], ?", "", asked.read_text()))
        counts = itertools.count(10)  # one more each time, so that the solver must be asked

        def ask() -> None:
            program = str(Path(sys.executable).with_name("fidctl"))
            command = [program, "ask", str(asked), "-n", str(next(counts))]
            subprocess.run(command, check=True, capture_output=True)

        print(f"fidctl ask: {seconds(ask, 3):.1f} s")
