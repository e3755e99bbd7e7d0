"""The commands and their options. Each imports what it needs, so that light ones start fast."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from fidctl import __version__, limits
from fidctl.registry import POLICIES, SOLVERS

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[Path, Argument(metavar="FILE", help="A campaign file.")]
Directory = Annotated[Path, Argument(metavar="DIR", help="A campaign folder.")]
Dir = Annotated[Path | None, Option("--dir", help="The campaign folder; NAME.fidctl by default.")]
Epsilon = Annotated[float | None, Option(help="The accepted risk of a wrong stop.")]
PolicyName = Annotated[str | None, Option(help=f"One of: {', '.join(POLICIES)}.")]
SolverName = Annotated[str | None, Option(help=f"One of: {', '.join(SOLVERS)}.")]
Seed = Annotated[int | None, Option(help="The search's seed.")]
MaxCost = Annotated[float | None, Option(help="The search's budget, in cost.")]
MaxEvaluations = Annotated[int | None, Option(help="The search's budget, in trial points.")]
SliceCost = Annotated[float | None, Option(help="Pause after spending this much.")]
SliceSeconds = Annotated[float | None, Option(help="Pause after this much wall time.")]
Until = Annotated[str | None, Option(metavar="HH:MM", help="Pause at this local time.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
NoPrefect = Annotated[bool, Option("--no-prefect", help="Run the steps directly, with no server.")]
RunId = Annotated[str | None, Option("--run", help="A run's id, as fidctl status shows it.")]
Points = Annotated[
    Path | None, Argument(metavar="[POINTS]", help="A CSV file or a workbook of points.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="One variable's value.")
]
Grid = Annotated[
    list[str] | None,
    Option("--vary", metavar="NAME=LOW:HIGH:COUNT", help="One axis of a grid."),
]
Workers = Annotated[
    int | None,
    Option(min=1, max=limits.WORKERS, help="How many points at once; the campaign's by default."),
]
RetryFailed = Annotated[
    bool, Option("--retry-failed", help="Try the failed calls again, and keep the rest.")
]


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Verdict(StrEnum):
    SAME = "same"
    CHANGED = "changed"


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fidctl {__version__}")
        raise typer.Exit


@app.callback()
def fidctl(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Optimize with an expensive simulator, learning from its cheap fidelities.

    New here? Try: fidctl demo
    """


@app.command()
def run(
    file: File,
    directory: Dir = None,
    epsilon: Epsilon = None,
    policy: PolicyName = None,
    solver: SolverName = None,
    seed: Seed = None,
    max_cost: MaxCost = None,
    max_evaluations: MaxEvaluations = None,
    slice_cost: SliceCost = None,
    slice_seconds: SliceSeconds = None,
    until: Until = None,
    sample_only: Annotated[
        bool, Option("--sample-only", help="Only take the samples, for fidctl plan.")
    ] = False,
    fresh: Annotated[
        bool, Option("--fresh", help="Inherit no other run's calls. None is paid for twice.")
    ] = False,
    retry_failed: RetryFailed = False,
    simulator: Annotated[
        Verdict | None, Option(case_sensitive=False, help="Say whether its answers have changed.")
    ] = None,
    as_json: Json = False,
    no_prefect: NoPrefect = False,
) -> None:
    """Run or resume a campaign. Options override the file."""
    from fidctl.campaign.steps.order import RunOrder
    from fidctl.cli import run_commands

    folder = str(directory) if directory else None
    order = RunOrder(
        str(file), folder, epsilon, policy, solver, seed, max_cost, max_evaluations,
        slice_cost, slice_seconds, until,
        fresh, retry_failed, simulator.value if simulator else None,
    )  # fmt: skip
    run_commands.run(order, sample_only, as_json, not no_prefect)


@app.command()
def resume(
    directory: Directory, run_id: RunId = None, as_json: Json = False, no_prefect: NoPrefect = False
) -> None:
    """Continue a folder's unfinished runs."""
    from fidctl.cli import run_commands

    run_commands.resume(directory, run_id, as_json, not no_prefect)


@app.command()
def ask(
    file: File,
    count: Annotated[
        int | None,
        Option("-n", metavar="N", min=1, help="How many; by default, all that are outstanding."),
    ] = None,
    directory: Dir = None,
) -> None:
    """Print the next calls as CSV, for a simulator that you run yourself."""
    from fidctl.cli import ask_commands

    ask_commands.ask(file, directory, count)


@app.command()
def tell(
    file: File,
    results: Annotated[
        Path, Argument(metavar="RESULTS", help="The table of fidctl ask, filled in.")
    ],
    directory: Dir = None,
    correct: Annotated[
        bool, Option("--correct", help="Replace results that were told before, and differ.")
    ] = False,
    as_run: Annotated[
        bool,
        Option("--as-run", help="The table's inputs are what was really run, where they differ."),
    ] = False,
) -> None:
    """Record the results of calls that were asked. Telling twice changes nothing."""
    from fidctl.cli import ask_commands

    ask_commands.tell(file, results, directory, correct, as_run)


@app.command()
def predict(
    file: File,
    points: Points = None,
    settings: Settings = None,
    grid: Grid = None,
    directory: Dir = None,
    as_json: Json = False,
) -> None:
    """Estimate every output, with an interval, from the record. Calls no simulator.

    What is not set is as in the best design.
    """
    from fidctl.cli import predict_command
    from fidctl.cli.own_points import Asked

    predict_command.predict(file, directory, Asked(points, settings or (), grid or ()), as_json)


@app.command("try")
def try_points(
    file: File,
    points: Points = None,
    settings: Settings = None,
    grid: Grid = None,
    directory: Dir = None,
    workers: Workers = None,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Run your own points, or a grid, and record them. A running campaign takes them in.

    What is not set is as in the best design.
    """
    from fidctl.cli import try_command
    from fidctl.cli.own_points import Asked, Effort

    asked = Asked(points, settings or (), grid or ())
    try_command.try_points(file, directory, asked, Effort(workers, retry_failed), as_json)


@app.command("yield")
def report_yield(
    file: File,
    calls: Annotated[
        int | None,
        Option(metavar="N", min=1, max=limits.OWN_POINTS, help="Also run N random parts."),
    ] = None,
    directory: Dir = None,
    workers: Workers = None,
    retry_failed: RetryFailed = False,
    as_json: Json = False,
) -> None:
    """Show the share of the best design's built parts that keep every limit."""
    from fidctl.cli import yield_command
    from fidctl.cli.own_points import Effort

    yield_command.report_yield(file, directory, calls, Effort(workers, retry_failed), as_json)


@app.command()
def budget(
    directory: Directory,
    max_cost: MaxCost = None,
    max_evaluations: Annotated[
        int | None, Option(min=1, max=2**62, help="The search's budget, in trial points.")
    ] = None,
) -> None:
    """Give a running campaign a new budget, which includes what it has spent."""
    from fidctl.cli import request_commands

    request_commands.budget(directory, max_cost, max_evaluations)


@app.command()
def pause(directory: Directory) -> None:
    """Ask a running campaign to pause once its calls in flight have ended."""
    from fidctl.cli import request_commands

    request_commands.pause(directory)


@app.command()
def status(directory: Directory, as_json: Json = False) -> None:
    """Show the progress and best point of each run."""
    from fidctl.cli import query_commands

    query_commands.status(directory, as_json)


@app.command()
def sql(
    directory: Directory,
    query: Annotated[str, Argument(metavar="QUERY", help="One SELECT statement.")],
    output_format: Annotated[Format, Option("--format", case_sensitive=False)] = Format.TABLE,
) -> None:
    """Query a folder's record, read-only.

    The views are calls, samples, assignments, runs, evaluations, sub_evaluations, set_aside,
    inherited, solver_steps and front. Variables and outputs are fields of x and y, as in:
    SELECT x.width, y.mass FROM evaluations
    """
    from fidctl.cli import query_commands

    query_commands.sql(directory, query, output_format.value)


@app.command()
def check(file: File, directory: Dir = None) -> None:
    """Check a campaign file, and call its simulator at each fidelity."""
    from fidctl.cli import check_commands

    check_commands.check(file, directory)


@app.command()
def verify(file: File, directory: Dir = None) -> None:
    """Run the best point again at fidelity 1. Exit with 1 unless the answer is the recorded one."""
    from fidctl.cli import check_commands

    check_commands.verify(file, directory)


@app.command()
def init(
    from_nomad: Annotated[
        Path | None, Option(metavar="PARAM", help="A NOMAD parameter file to convert.")
    ] = None,
    from_deck: Annotated[
        list[Path] | None, Option(metavar="DECK", help="An input deck with {{ placeholders }}.")
    ] = None,
    output: Annotated[Path, Option(metavar="FILE", help="Where to write.")] = Path("campaign.toml"),
) -> None:
    """Write a commented campaign file."""
    import shlex

    from fidctl.campaign.files.template import TEMPLATE, write_new

    text, notes = TEMPLATE, list[str]()
    if from_nomad and from_deck:
        raise typer.BadParameter("Give --from-nomad or --from-deck, not both.")
    if from_nomad:
        from fidctl.campaign.nomad.conversion import convert

        text, notes = convert(from_nomad, output)
    elif from_deck:
        from fidctl.campaign.files.from_decks import from_decks

        text = from_decks(from_deck, output)
    write_new(output, text)
    if notes:
        print("Not carried over:", *notes, sep="\n  - ")
    print(f"Wrote {output}. Edit it, then try: fidctl check {shlex.quote(str(output))}")


@app.command(context_settings={"allow_extra_args": True})
def plan(
    context: typer.Context,
    directory: Directory,
    epsilon: Annotated[
        list[float] | None, Option(metavar="E...", help="One or more, as in: --epsilon 0.01 0.2")
    ] = None,
    as_json: Json = False,
) -> None:
    """Predict the saving and the risk from the samples. Calls no simulator."""
    from fidctl.cli import plan_command

    plan_command.plan(directory, epsilon or [], context.args, as_json)


@app.command()
def report(
    directory: Directory,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="DIR/report.html by default.")
    ] = None,
    watch: Annotated[
        bool, Option("--watch", help="Keep the page current until the run has finished.")
    ] = False,
) -> None:
    """Write one HTML page about a folder, which works offline."""
    from fidctl.report.page import keep_current, write_report
    from fidctl.storage.folder import Folder

    folder, path = Folder(directory), output or directory / "report.html"
    print(write_report(folder, path, refresh=watch), flush=True)
    if watch:
        keep_current(folder, path)


@app.command()
def export(
    directory: Directory,
    run_id: RunId = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Else standard output.")] = None,
    history: Annotated[
        bool, Option("--history", help="The history, even if there is a front.")
    ] = False,
    calls: Annotated[
        bool, Option("--calls", help="Every call as CSV, with a header and in your own values.")
    ] = False,
) -> None:
    """Write a run, the newest by default: its calls, its front, or a NOMAD history file."""
    from fidctl.cli import query_commands

    if history and calls:
        raise typer.BadParameter("Give --history or --calls, not both.")
    text = query_commands.exported(directory, run_id, history, calls)
    if output:
        query_commands.write_beside(directory, output, text)
    else:
        sys.stdout.write(text)


@app.command()
def demo(
    directory: Annotated[Path, Option("--dir", help="The campaign folder.")] = Path("fidctl-demo"),
    as_json: Json = False,
    no_prefect: NoPrefect = False,
) -> None:
    """Size a beam by finite elements, beside plain NOMAD. Takes about a minute."""
    from fidctl.cli import demo_command

    demo_command.demo(directory, as_json, not no_prefect)


@app.command()
def bench(
    problems: Annotated[
        list[str] | None,
        Argument(
            metavar="[PROBLEM]...", help='By default our own; "third-party" and "spar" are groups.'
        ),
    ] = None,
    directory: Annotated[Path, Option("--dir", help="Where runs and results go.")] = Path(
        "fidctl-bench"
    ),
    methods: Annotated[
        str | None,
        Option(help='Names separated by commas; "main", "peers" and "levers" are groups.'),
    ] = None,
    seeds: Annotated[
        int | None, Option(min=1, help="How many; each problem has a default.")
    ] = None,
    first_seed: Annotated[int, Option(min=0)] = 1,
    budget: Annotated[float | None, Option(min=1e-9, help="Each run's cost.")] = None,
    stop_at_target: Annotated[
        bool, Option("--stop-at-target", help="End a run once it has closed 99% of the gap.")
    ] = False,
    redraw: Annotated[
        bool, Option("--redraw", help="Run nothing: redraw from DIR/runs.csv.")
    ] = False,
    cluster: Annotated[
        Path | None, Option(metavar="FILE", help="Make the calls on this file's [cluster].")
    ] = None,
    workers: Annotated[int, Option(min=1, help="How many calls at once.")] = 1,
    paper: Annotated[bool, Option("--paper", help="The paper's whole experiment.")] = False,
    scale: Annotated[
        float | None, Option(min=1e-9, help="Of the paper's samples and seeds; implies --paper.")
    ] = None,
    estimate: Annotated[bool, Option("--estimate", help="Run nothing: say the cost.")] = False,
) -> None:
    """Compare methods over seeds, on bundled problems."""
    from fidctl.cli import bench_command

    wanted = problems, methods, seeds, first_seed, budget, stop_at_target
    selections = [] if redraw else bench_command.select(*wanted, scale or (1.0 if paper else None))
    if estimate:
        print(bench_command.estimate(selections, workers))
    else:
        bench_command.bench(directory, selections, workers, cluster)


@app.command()
def serve(
    file: File,
    directory: Dir = None,
    cron: Annotated[str | None, Option(help='When to run, as in "0 22 * * *".')] = None,
    interval: Annotated[float | None, Option(min=1, help="Seconds between runs.")] = None,
    timezone: Annotated[str | None, Option(help="Of --cron; this machine's by default.")] = None,
    slice_cost: SliceCost = None,
    slice_seconds: SliceSeconds = None,
    until: Until = None,
    name: Annotated[str | None, Option(help="Of the deployments; the file's by default.")] = None,
    port: Annotated[int, Option(min=0, max=65535, help="Of a server that this starts.")] = 4200,
) -> None:
    """Serve the campaign and its steps as Prefect deployments."""
    from fidctl.cli import serve_command

    share = {"slice_cost": slice_cost, "slice_seconds": slice_seconds, "until": until}
    serve_command.serve(file, directory, share, (cron, interval, timezone), name, port)
