"""BoTorch's multi-fidelity Bayesian optimizer, for problems without constraints.

Its model is `SingleTaskMultiFidelityGP`, and it picks the point and the level by multi-fidelity
max-value entropy search with GIBBON's bound, for each level's cost. Only a call at fidelity 1 can
arrive, so it also calls the model's best point there after each full call's worth of cheap ones.
"""

import numpy as np
import torch
from botorch.acquisition import qMultiFidelityLowerBoundMaxValueEntropy
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskMultiFidelityGP
from botorch.models.deterministic import GenericDeterministicModel
from gpytorch.mlls import ExactMarginalLogLikelihood

from fidctl.method.arrays import Array
from fidctl.method.search import Search

CANDIDATES = 500


def solve(search: Search) -> None:
    problem, rng = search.problem, np.random.default_rng(search.options.seed)
    torch.manual_seed(search.options.seed)
    lower, upper = np.transpose([variable.bounds for variable in problem.variables])
    n, cheap = len(lower), problem.fidelities[0]

    def call(u: Array, fidelity: float) -> None:
        search.run([(problem.snap(tuple((lower + u * (upper - lower)).tolist())), fidelity, None)])

    def at(u: Array, fidelity: float) -> torch.Tensor:
        return torch.tensor(np.column_stack([u, np.full(len(u), fidelity)]))

    for u in rng.random((2 * n + 2, n)):
        call(u, cheap)
    call(rng.random(n), 1.0)
    owed = 0.0
    while True:
        calls = [c for c in search.calls if c.ok]
        inputs = torch.tensor(
            np.array([[*((c.x - lower) / (upper - lower)), c.fidelity] for c in calls])
        )
        values = torch.tensor([[-c.y[0]] for c in calls], dtype=torch.float64)
        model = SingleTaskMultiFidelityGP(inputs, values, data_fidelities=[n])
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        with torch.no_grad():
            leader = inputs[model.posterior(at(inputs[:, :n].numpy(), 1.0)).mean.argmax(), :n]
            sizes = 10 ** rng.uniform(-2.5, -0.7, (CANDIDATES, 1))
            near = np.clip(leader.numpy() + sizes * rng.normal(size=(CANDIDATES, n)), 0, 1)
            inside = ((near > 0) & (near < 1)).any(axis=1)  # a corner could be asked for again
            points = np.vstack([rng.random((CANDIDATES, n)), near[inside]])
            if owed >= 1:
                call(points[model.posterior(at(points, 1.0)).mean.argmax()], 1.0)
                owed = 0.0
                continue
            entropy = qMultiFidelityLowerBoundMaxValueEntropy(
                model,
                at(points, 1.0),
                cost_aware_utility=InverseCostWeightedUtility(
                    GenericDeterministicModel(lambda x: x[..., -1:])
                ),
                project=lambda x: project_to_target_fidelity(x, {n: 1.0}, d=n + 1),
            )
            options = torch.cat([at(points, cheap), at(points, 1.0)])
            chosen = options[entropy(options[:, None]).argmax()].numpy()
        call(chosen[:n], float(chosen[n]))
        owed += chosen[n]
