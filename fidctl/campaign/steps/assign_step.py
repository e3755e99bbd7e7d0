"""Step 2 on a folder: build the assignment B from the samples, once for each epsilon."""

from dataclasses import asdict

from fidctl.campaign.job import Job
from fidctl.campaign.steps import sample_step
from fidctl.campaign.steps.methods import make_policy
from fidctl.digests import digest
from fidctl.method import assignment
from fidctl.method.cases import Case
from fidctl.method.trials import SAMPLES_SHOWN, PolicyContext
from fidctl.storage.descriptions import AssignmentDescription, Names
from fidctl.storage.migrations import format_1
from fidctl.storage.table import ParquetTable


def is_needed(job: Job) -> bool:
    campaign = job.campaign
    builds = campaign.policy_kind.needs_assignment or campaign.solver_kind.opening
    return bool(builds and _has_samples(job))


def _has_samples(job: Job) -> bool:
    return bool(job.run.description.sample_id) and sample_step.is_complete(job)


def rejection_rates(job: Job) -> dict[Case, float]:
    """Return the share of the samples that each case has rejected, which orders a sweep's calls."""
    if not _has_samples(job):
        return {}
    with job.sample_set() as samples:
        return samples.rejection_rates()


def policy_context(job: Job) -> PolicyContext:
    """Return the context, with the samples that a policy learns from."""
    campaign, calls = job.campaign, []
    if name := job.run.description.sample_id or job.run.description.imports:
        with job.sample_set(name) as samples:
            calls = samples.some_points(SAMPLES_SHOWN)
    settings = campaign.settings
    return PolicyContext(campaign.problem, settings.control.epsilon, settings.search.seed, calls)


def assignment_id(job: Job) -> str:
    control, paper = job.campaign.settings.control, job.campaign.policy_kind.needs_assignment
    learner = [] if paper else [control.policy, sorted(control.without)]
    with job.sample_set() as samples:
        return digest(job.samples.id, samples.digest(), control.epsilon, *learner)


def _table(job: Job, name: str) -> ParquetTable:
    return ParquetTable(
        job.folder.assignment(name).path / "assignments", Names.of(job.campaign.problem)
    )


def stored(job: Job, name: str) -> AssignmentDescription | None:
    """An assignment, if the folder has the whole of it."""
    found = job.folder.assignment(name).described()
    return found if found and len(list(_table(job, name).rows())) == len(found.fidelities) else None


def name_for(job: Job) -> str:
    """Return the id of the run's assignment."""
    older = format_1.assignments_like(job.run.description, job.folder.runs())
    return next((name for name in older if stored(job, name)), None) or assignment_id(job)


def assign(job: Job, name: str | None = None) -> AssignmentDescription:
    name = name or name_for(job)
    if found := stored(job, name):
        return found
    solve = _as_the_paper if job.campaign.policy_kind.needs_assignment else _from_pairs
    made, table = solve(job, name), _table(job, name)
    if not list(table.rows()):
        epsilon = job.campaign.settings.control.epsilon
        keys = {"assignment_id": name, "sample_id": job.samples.id, "epsilon": epsilon}
        table.append({**keys, "output": o, "fidelity": f} for o, f in made.fidelities.items())
    job.folder.assignment(name).write(made)
    return made


def _as_the_paper(job: Job, name: str) -> AssignmentDescription:
    problem, epsilon = job.campaign.problem, job.campaign.settings.control.epsilon
    with job.sample_set() as samples:
        estimates = samples.estimates()
    solution = assignment.assign(estimates, epsilon, problem.stream)
    return AssignmentDescription(
        id=name,
        names=Names.of(problem),
        fidelities=solution.by_name(problem),
        solution=asdict(solution),
        warnings=[text for text in (estimates.shortage(epsilon), solution.caveat) if text],
    )


def _from_pairs(job: Job, name: str) -> AssignmentDescription:
    """What the run's own policy trusts before the search, which then goes on teaching it."""
    policy = make_policy(job.campaign, policy_context(job), None)
    return AssignmentDescription(
        id=name, names=Names.of(policy.problem), fidelities=policy.judged_at()
    )
