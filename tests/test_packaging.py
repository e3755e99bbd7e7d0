import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from graphlib import TopologicalSorter
from itertools import chain
from pathlib import Path

from fidctl.registry import POLICIES, SOLVERS
from support import ROOT

# Each part of the package may import only those before it.
LAYERS = [
    "__version__",
    "errors",
    "limits",
    "digests",
    "registry",
    "loading",
    "processes",
    "tables",
    "method",
    "decks",
    "blackboxes",
    "problems",
    "norms",
    "policies",
    "surrogates",
    "tolerances",
    "solvers",
    "storage",
    "campaign",
    "report",
    "integrations",
    "bench",
    "tasks",
    "flows",
    "cli",
]
FIRST_ALLOWED = {"pyarrow": "storage", "duckdb": "storage", "prefect": "tasks", "typer": "cli"}
MODULES = sorted(
    Path(folder, name).relative_to(ROOT)
    for folder, _, names in os.walk(ROOT / "fidctl", followlinks=True)
    for name in names
    if "__pycache__" not in folder
)


def layer(part):
    """The facade and other libraries need nothing of fidctl's. A new package must be listed."""
    return 0 if part in (None, "__init__.py") else LAYERS.index(part.removesuffix(".py"))


def imports(path):
    tree = ast.parse(path.read_text("utf-8"))
    if path == ROOT / "fidctl" / "__init__.py":  # the facade names `minimize` for type checkers
        tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_downwards_and_are_declared_and_public():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = chain(project["dependencies"], *project["optional-dependencies"].values())
    declared = {re.split("[><]", name)[0].lower().replace("-", "_") for name in wanted}
    declared |= {"fidctl", "PyNomad", "skfem", *sys.stdlib_module_names}
    for path in (path for path in MODULES if path.suffix == ".py"):
        for name in imports(ROOT / path):
            top, below, *_ = [*name.split("."), ""]
            needs = below if top == "fidctl" else FIRST_ALLOWED.get(top)
            assert layer(needs) <= layer(path.parts[1]), f"{path} imports {name}"
            assert top in declared and not re.search(r"\._[a-z]", name), f"{path} imports {name}"
        assert "PREFECT__" not in (ROOT / path).read_text("utf-8")


def test_no_module_and_no_part_of_campaign_imports_in_a_circle():
    files = {".".join(p.with_suffix("").parts): p for p in MODULES if p.suffix == ".py"}
    modules, parts = {}, {}
    for module, path in files.items():
        found = {n if n in files else n.rpartition(".")[0] for n in imports(ROOT / path)}
        modules[module] = found & files.keys()
        if module.startswith("fidctl.campaign."):
            others = {n.split(".")[2] for n in modules[module] if n.startswith("fidctl.campaign.")}
            parts.setdefault(path.parts[2].removesuffix(".py"), set()).update(others)
    modules["fidctl.flows.cluster_worker"].discard("fidctl.flows.cluster_worker")
    assert len(list(TopologicalSorter(modules).static_order())) == len(files)
    order = list(TopologicalSorter({k: v - {k} for k, v in parts.items()}).static_order())
    assert order.index("files") < order.index("record") < order.index("steps") < order.index("api")


def test_only_the_registry_compares_a_policys_or_a_solvers_name():
    names = "|".join([*POLICIES, *SOLVERS])
    compared = re.compile(rf"""(policy|solver)\W* (==|!=|in) \(?["']({names})["']""")
    assert [path for path in MODULES if compared.search((ROOT / path).read_text("utf-8"))] == []


def test_it_works_in_place_from_the_root_of_a_clone():
    script = "import fidctl; print(fidctl.minimize(lambda x, f: x[0], [1], max_evaluations=1).fun)"
    libraries = {"PYTHONPATH": sysconfig.get_path("purelib")}  # and, with -S, no installed fidctl
    command = [sys.executable, "-S", "-c", script]
    assert subprocess.check_output(command, cwd=ROOT, env=os.environ | libraries) == b"1.0\n"


def test_the_core_loads_no_storage():
    script = "import sys, fidctl; fidctl.Search; print({'pyarrow', 'duckdb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_sdist_builds_a_wheel_with_every_module_under_one_name(tmp_path):
    source = tmp_path / "source"
    for name in ("fidctl", "storage", "tasks", "flows"):
        shutil.copytree(ROOT / name, source / name, True, shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    def build(kind, folder):
        script = f"import setuptools.build_meta as backend; backend.build_{kind}({str(tmp_path)!r})"
        subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, capture_output=True)

    build("sdist", source)
    (tmp_path / "unpacked").mkdir()
    subprocess.run(["tar", "xf", *tmp_path.glob("*.tar.gz")], cwd=tmp_path / "unpacked", check=True)
    build("wheel", next(tmp_path.glob("unpacked/*")))
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    assert sorted(Path(name) for name in names if "dist-info" not in name) == MODULES
    assert "fidctl/py.typed" in names and "fidctl/storage/table.py" in names


def test_the_lock_file_pins_every_dependency_and_names_no_index():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lock = (ROOT / "requirements.lock").read_text()
    for requirement in project["dependencies"]:
        assert f"\n{requirement.split('>')[0].lower()}==" in f"\n{lock}"
    assert "://" not in lock
