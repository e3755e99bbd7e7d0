import time
from datetime import UTC, datetime, timedelta
from socket import gethostname

import pytest

from fidctl.method.budget import end_of
from support import fidctl, fidctl_json, kill, start, wait_for


@pytest.mark.slow
def test_status_answers_the_daily_questions_and_a_watched_report_follows_the_run(toy):
    toy.edit(control={"policy": "none"}, search={"max_evaluations": 8}).run(max_evaluations=4)
    toy.set_mode("sleep 600")
    process = start("run", toy.file, "--no-prefect")
    try:
        wait_for((toy.folder / "in-flight.json").exists)
        watcher = start("report", toy.folder, "--watch")
        text, (run,) = fidctl("status", toy.folder).stdout, fidctl_json("status", toy.folder)
        assert watcher.stdout.readline().strip() == str(page := toy.folder / "report.html")
    finally:
        kill(process)
    for part in ("50% of the budget: 4 of 8", "Time left", "last improved", "fidelity 1 for"):
        assert part in text
    assert run["progress"]["share"] == 0.5 and len(run["progress"]["in_flight"]) == 1
    assert 'http-equiv="refresh"' in page.read_text()
    toy.set_mode("")
    toy.run()
    watcher.communicate(timeout=60)
    assert "which is finished" in page.read_text() and "refresh" not in page.read_text()
    assert "The budget is spent" in fidctl("status", toy.folder).stdout


def test_every_call_has_its_times_and_its_host(finished):
    now = datetime.now(UTC).replace(tzinfo=None)
    rows = finished.sql("SELECT started, ended, host FROM calls")
    assert all(now - timedelta(hours=1) < a <= b < now and h == gethostname() for a, b, h in rows)


@pytest.mark.parametrize(
    ("due", "end"),
    [
        ("1 22:00", "2 06:00"),
        ("2 05:59", "2 06:00"),
        ("2 06:02", "2 06:00"),
        ("2 07:00", "3 06:00"),
    ],
)
def test_until_is_the_next_such_time_unless_it_has_only_just_passed(due, end):
    due, end = (datetime.strptime(f"2030-01-{text}", "%Y-%m-%d %H:%M") for text in (due, end))
    assert end_of("06:00", due) == end.timestamp()


def test_a_run_that_begins_just_after_its_until_starts_nothing(toy):
    until = time.strftime("%H:%M", time.localtime(time.time() - 60))
    assert fidctl_json("run", toy.file, "--no-prefect", "--until", until)["status"] == "paused"
    assert not toy.log("started.log")
