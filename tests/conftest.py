import os
import tempfile

import pytest
from hypothesis import settings

# Before anything imports Prefect or numpy: no test touches the user's Prefect, or crowds the cores.
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="fidctl-test-prefect-")
os.environ.pop("PREFECT_API_URL", None)
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from fidctl.flows import runtime
from support import Toy

runtime.configure()
settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path / "toy")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A folder with a paper run and an adaptive one. Do not change it."""
    toy = Toy(tmp_path_factory.mktemp("finished"), sampling={"size": 40, "rho": 0.5})
    toy.set_mode("crashes-below 1.0")
    toy.run(policy="paper")
    toy.run(policy="adaptive", solver="nomad", max_evaluations=40)
    return toy
