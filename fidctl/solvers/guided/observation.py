"""How a point is observed: exactly, or through replications. Either combines with every job."""

from fidctl.method.problem import Point
from fidctl.solvers.guided import cases
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.jobs.job import Goal
from fidctl.solvers.guided.phases import confirming, descent, replication
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal

_ROUNDING = 1e-9  # of a budget that is counted in full calls


class Exact:
    """The simulator repeats itself, so a full call is the truth. `left` is the budget, in those."""

    is_exact = True
    guard = 0.0  # see `Context.guard`
    is_ending = False  # the rest of the budget is for confirming the answer

    def __init__(self, job: Goal, left: float) -> None:
        self._job = job
        self._left = left

    def is_news(self, at: Situation, done: list[Proposal]) -> bool:
        """Whether these calls may have changed the answer."""
        return any(proposal.level == at.evidence.top for proposal in done)

    def interrupts(self, at: Situation) -> bool:
        """Whether it has proposed calls that are needed before the budget ends."""
        return self._job.finish(at, self._left) or descent.confirm_at_last(at, self._left)

    def advance(self, at: Situation, done: list[Proposal]) -> Point | None:
        """Propose a call, and give the point that the models favour; None if no gain is left."""
        return None if descent.has_strayed(at) else descent.advance(at, done)

    def confirm(self, at: Situation) -> None:
        """The answer has had its full call, which is all that it needs."""

    def complete(self, context: Context, at: Situation | None) -> None:
        cases.give_cases(context, at)

    def leaders(self, at: Situation) -> list[Point]:
        """None are needed: the calls themselves show the best."""
        return []


class Replicated(Exact):
    """Each call has a seed, and the problem is about means."""

    is_exact = False

    def __init__(self, job: Goal, left: float, whole: float, context: Context) -> None:
        super().__init__(job, left)
        tuning = context.tuning
        self._reserve = confirming.reserve(context.evidence, whole, tuning)
        self.guard = confirming.guard(job, self._reserve, context.options.confidence, tuning)
        self.is_ending = left < self._reserve + 1

    def is_news(self, at: Situation, done: list[Proposal]) -> bool:
        return bool(done)

    def interrupts(self, at: Situation) -> bool:
        return False

    def advance(self, at: Situation, done: list[Proposal]) -> Point | None:
        return replication.advance(at, self._left - self._reserve)

    def confirm(self, at: Situation) -> None:
        has_enough = len(at.evidence.account.confirming) >= at.tuning.most_reserves * self._reserve
        if not at.context.state.open and not has_enough:
            confirming.propose(at, self._job, int(self._left + _ROUNDING))

    def complete(self, context: Context, at: Situation | None) -> None:
        replication.give_seeds(context)

    def leaders(self, at: Situation) -> list[Point]:
        return self._job.leaders(at)


def observation_for(context: Context, job: Goal, whole: float, left: float) -> Exact:
    if context.evidence.problem.noisy:
        return Replicated(job, left, whole, context)
    return Exact(job, left)


def suspects_noise(at: Situation) -> bool:
    """Whether the objective's full calls scatter by a notable share of all that has been gained."""
    tuning = at.tuning
    full_calls = (at.models.window.level == at.evidence.truth).sum()
    if full_calls <= tuning.rough_full_calls.at(at.context.domain.size):
        return False
    scatter = at.noise_of_aim(at.region.centre, at.models.noise)
    return scatter > tuning.rough_scatter and scatter * at.unit() > tuning.rough_share * at.gained
