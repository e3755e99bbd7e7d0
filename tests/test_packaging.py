import ast
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest

from support import ROOT

# Each folder may import only those before it.
LAYERS = ["fidctl", "storage", "campaign", "report", "bench", "tasks", "flows", "cli"]
FIRST_ALLOWED = {"pyarrow": "storage", "duckdb": "storage", "prefect": "tasks", "typer": "cli"}


def imports(path):
    tree = ast.parse(path.read_text("utf-8"))
    if path == ROOT / "fidctl" / "__init__.py":  # the facade names `minimize` for type checkers
        tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_downwards(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for name in imports(path):
            top, below, *_ = [*name.split("."), ""]
            needs = (
                below if top == "fidctl" and below in LAYERS else FIRST_ALLOWED.get(top, "fidctl")
            )
            assert LAYERS.index(needs) <= LAYERS.index(layer), f"{path} imports {name}"


def test_the_core_loads_no_storage():
    script = "import sys, fidctl; fidctl.Search; print({'pyarrow', 'duckdb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_wheel_has_every_module_under_one_name(tmp_path):
    source = tmp_path / "source"
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    expected = {
        ("" if path.parts[0] == "fidctl" else "fidctl/") + path.as_posix()
        for path in (p.relative_to(source) for p in source.glob("*/**/*.*"))
    }
    build = "import setuptools.build_meta as backend; backend.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert {
        name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name
    } == expected
    assert "fidctl/py.typed" in expected


def test_the_lock_file_pins_every_dependency_and_names_no_index():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lock = (ROOT / "requirements.lock").read_text()
    for requirement in project["dependencies"]:
        assert f"\n{requirement.split('>')[0].lower()}==" in f"\n{lock}"
    assert "://" not in lock
