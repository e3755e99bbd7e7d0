import errno
import os
import shutil
import threading

import pytest

from fidctl.errors import StorageError
from fidctl.storage import table as table_module
from fidctl.storage.database import Database
from fidctl.storage.descriptions import Names, SampleDescription
from fidctl.storage.folder import Folder
from fidctl.storage.table import ParquetTable

NAMES = Names(["a"], [], {"f": "objective"}, [1.0], False)


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "r[1] k=5 'é'", may_be_new=True)
    folder.mark()
    folder.sample_set("s").write(
        SampleDescription(id="s", names=NAMES, simulator="", fingerprint="")
    )
    return folder


def open_table(folder):
    return ParquetTable(folder.path / "samples" / "s" / "samples", NAMES)


def points(folder):
    with Database(folder, ("samples",)) as database:
        database.require_whole()
        return [row[0] for row in database.select("SELECT point FROM samples ORDER BY 1")[1]]


def files(folder):
    return sorted((folder.path / "samples" / "s" / "samples").glob("*.parquet"))


def test_readers_see_each_row_once_while_a_writer_appends_and_compacts(folder):
    table, written, most_files = open_table(folder), [], []

    def write():
        for k in range(600):
            table.append([{"point": k}])
            written.append(k)
            most_files.append(len(files(folder)))

    writer = threading.Thread(target=write)
    writer.start()
    while writer.is_alive():
        before, seen = len(written), points(folder)
        assert seen == list(range(len(seen))) and len(seen) >= before
    assert max(most_files) <= 21
    table.close()
    assert points(folder) == list(range(600)) and len(files(folder)) == 1


def test_a_kill_between_merging_and_deleting_doubles_nothing(folder, monkeypatch):
    table = open_table(folder)
    with monkeypatch.context() as patch:
        patch.setattr(ParquetTable, "_delete", lambda *_: None)
        for k in range(9):
            table.append([{"point": k}])
    assert len(files(folder)) == 10 and points(folder) == list(range(9))
    assert len(list(open_table(folder).rows())) == 9 and len(files(folder)) == 2


def test_large_tables_are_merged_in_several_row_groups(folder, monkeypatch):
    monkeypatch.setattr(table_module, "_ROW_GROUP", 5)
    table = open_table(folder)
    for k in range(70):
        table.append([{"point": k}])
    table.close()
    assert points(folder) == list(range(70))


def test_a_full_disk_says_so_and_loses_nothing(folder, monkeypatch):
    table = open_table(folder)
    table.append([{"point": 0}])

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(StorageError, match="No space left.*Free some disk space"):
            table.append([{"point": 1}])
    assert points(folder) == [0]
    table.close()
    assert points(folder) == [0, 1]


def test_a_folder_name_is_no_glob(folder):
    open_table(folder).append([{"point": 0}])
    sibling = folder.path.with_name("r1 k=5 'é'")
    shutil.copytree(folder.path, sibling)
    open_table(Folder(sibling)).append([{"point": 1}])
    assert points(folder) == [0]
