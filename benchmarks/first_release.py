"""Run the default method of fidctl 0.1 on benchmark problems, and add its rows to a runs.csv.

python benchmarks/first_release.py BENCH_DIR PROBLEM[:SEED,SEED]...

The release is installed from git history, and is given the problems that it lacks.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from fidctl.bench.cases import CASES
from fidctl.bench.methods import FIRST_RELEASE, OURS
from fidctl.bench.results import merge_rows
from fidctl.bench.runner import Selection, row_of
from fidctl.campaign.files.template import toml_value
from fidctl.storage.folder import Folder
from fidctl.storage.summary import summarize_folder

RELEASE = "2d887748ede1ee8f927948773dd24903270a5367"
ROOT = Path(__file__).absolute().parent.parent


def install(place: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=place, check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "-t", place / "site", place], check=True)
    (package := place / "site" / "fidctl").joinpath("method").mkdir()
    shutil.copy(ROOT / "fidctl" / "method" / "arrays.py", package / "method")
    shutil.copytree(ROOT / "fidctl" / "problems" / "external", package / "problems" / "external")
    shutil.copy(ROOT / "fidctl" / "problems" / "__init__.py", package / "problems")
    return place / "site"


def main(directory: Path, wanted: list[str], site: Path) -> None:
    for word in wanted:
        name, _, seeds = word.partition(":")
        case = CASES[name]
        selection = Selection(case, [OURS], range(1, 1 + case.seeds), case.budget, True)
        for seed in map(int, seeds.split(",")) if seeds else selection.seeds:
            file = directory / name / FIRST_RELEASE / f"seed-{seed}.toml"
            file.parent.mkdir(parents=True, exist_ok=True)
            sections = selection.sections(OURS, seed).items()
            file.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in sections))
            program = [sys.executable, "-Pc", "from fidctl.cli.main import main; main()"]
            environment = os.environ | {"PYTHONPATH": str(site)}
            subprocess.run([*program, "run", file, "--no-prefect", "--json"], env=environment)
            (summary,) = summarize_folder(folder := Folder(file.with_suffix(".fidctl")))
            merge_rows(directory / "runs.csv", [row_of(selection, FIRST_RELEASE, folder, summary)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), sys.argv[2:], install(Path(temporary)))
