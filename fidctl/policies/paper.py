"""The method of Alarie et al., arXiv:2312.13128."""

from fidctl.method.assignment import Assignment
from fidctl.method.trials import Climb, Policy, PolicyContext, PolicyOptions, Stop, Trial


class PaperPolicy(Policy):
    def __init__(self, context: PolicyContext, assignment: Assignment) -> None:
        super().__init__(context)
        fidelities = [self.problem.fidelities[level] for level in assignment.levels]
        self._assigned = dict(zip(self.problem.simulated, fidelities, strict=True))
        self._ladder = sorted({*fidelities, *([1.0] if assignment.force_last else [])})

    def judged_at(self) -> dict[str, float]:
        return {self.problem.outputs[j].name: fidelity for j, fidelity in self._assigned.items()}

    def decide(self, trial: Trial) -> Climb | Stop:
        """Algorithm 3.1, one sub-evaluation at a time."""
        problem = self.problem
        if not trial.calls:
            return Climb(self._ladder[0])
        last = trial.calls[-1]

        judged = [j for j, fidelity in self._assigned.items() if fidelity <= last.fidelity]
        if (violated := problem.violated(last.y, judged)) is not None:
            return Stop(problem.outputs[violated].name)

        for fidelity in self._ladder:
            if fidelity > last.fidelity:
                return Climb(fidelity)

        # No constraint is assigned to fidelity 1: confirm a would-be incumbent there. The paper
        # has no missing objective; one that is missing might be an incumbent's.
        objective = last.y[problem.objective]
        if objective is None or objective < trial.incumbent:
            return Climb(1.0)
        return Stop(problem.outputs[problem.objective].name)


def make(context: PolicyContext, options: PolicyOptions) -> Policy:
    assert options.assignment
    return PaperPolicy(context, options.assignment)
