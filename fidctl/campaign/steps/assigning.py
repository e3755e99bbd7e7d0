"""Step 2 on a folder: build the assignment B from the samples, once for each epsilon."""

from dataclasses import asdict

from fidctl.campaign.files.campaign import digest
from fidctl.campaign.steps.job import Job
from fidctl.method import assignment
from fidctl.storage.descriptions import AssignmentDescription, Names
from fidctl.storage.table import Table


def is_needed(job: Job) -> bool:
    return job.campaign.policy_kind.needs_assignment


def assignment_id(job: Job) -> str:
    with job.sample_set() as samples:
        return digest(job.samples.id, samples.digest(), job.campaign.settings.control.epsilon)


def _table(job: Job, name: str) -> Table:
    return Table(job.folder.assignment(name).path / "assignments", Names.of(job.campaign.problem))


def stored(job: Job, name: str) -> AssignmentDescription | None:
    """An assignment, if the folder has the whole of it."""
    found = job.folder.assignment(name).described()
    return found if found and len(list(_table(job, name).rows())) == len(found.fidelities) else None


def assign(job: Job, name: str | None = None) -> AssignmentDescription:
    name = name or assignment_id(job)
    if found := stored(job, name):
        return found
    made, table = _solve(job, name), _table(job, name)
    if not list(table.rows()):
        epsilon = job.campaign.settings.control.epsilon
        keys = {"assignment_id": name, "sample_id": job.samples.id, "epsilon": epsilon}
        table.append({**keys, "output": o, "fidelity": f} for o, f in made.fidelities.items())
    job.folder.assignment(name).write(made)
    return made


def _solve(job: Job, name: str) -> AssignmentDescription:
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
