"""SQLite is unsafe on a network file system, so the embedded server's database leaves it."""

from types import SimpleNamespace

import psutil
from prefect.settings import PREFECT_SERVER_DATABASE_CONNECTION_URL, temporary_settings

from fidctl.flows import runtime, server_database


def mount(monkeypatch, path, kind):
    mounts = [*psutil.disk_partitions(all=True), SimpleNamespace(mountpoint=str(path), fstype=kind)]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)


def test_the_real_server_keeps_its_database_on_a_local_disk(tmp_path, monkeypatch):
    home = runtime.home()
    assert server_database.local_database(home) == {}
    mount(monkeypatch, home, "nfs4")
    monkeypatch.setattr(server_database, "_LOCAL_PLACES", (str(home), str(tmp_path)))
    server, _ = runtime.start_server(home, scheduling=False, port=0)
    server.end()
    (database,) = tmp_path.glob("fidctl-*/prefect.db")
    assert database.parent.stat().st_mode & 0o077 == 0


def test_a_database_that_the_user_has_placed_stays(monkeypatch):
    mount(monkeypatch, runtime.home(), "lustre")
    with temporary_settings(
        {PREFECT_SERVER_DATABASE_CONNECTION_URL: "sqlite+aiosqlite:///mine.db"}
    ):
        assert server_database.local_database(runtime.home()) == {}
