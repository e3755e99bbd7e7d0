"""Try to convert every NOMAD parameter file under some folders.

python benchmarks/nomad_files.py FOLDER...
"""

import re
import sys
import tempfile
from pathlib import Path

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.nomad.conversion import convert
from fidctl.errors import InputError


def is_parameter_file(path: Path) -> bool:
    text = path.read_bytes()[:100_000]
    return all(
        re.search(rb"(?im)^\s*%b\s" % name, text) for name in (b"DIMENSION", b"BB_OUTPUT_TYPE")
    )


def main(folder: Path, target: Path) -> None:
    files, converted = sorted(filter(is_parameter_file, folder.rglob("*.txt"))), 0
    for path in files:
        try:
            target.write_text(convert(path, target)[0], encoding="utf-8")
            load_campaign(target)
            converted += 1
        except InputError as error:
            print(f"  {error}")
    print(f"{folder.name}: {converted} of {len(files)} convert and load")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for argument in sys.argv[1:]:
            main(Path(argument), Path(temporary, "campaign.toml"))
