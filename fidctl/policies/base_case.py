"""Every point goes straight to fidelity 1."""

from fidctl.method.trials import Policy, PolicyContext, PolicyOptions


class BaseCase(Policy):
    def judged_at(self) -> dict[str, float]:
        return {self.problem.outputs[j].name: 1.0 for j in self.problem.simulated}


def make(context: PolicyContext, options: PolicyOptions) -> Policy:
    return BaseCase(context)
