import importlib
import os

import pytest

from storage.reprocess.worker_pool import Workers
from storage.store.database import open_for_writing
from storage.store.errors import StoreError

# A module of its own, so that a worker need not import all that the tests do.
WORK = """
import os

def work(db, item):
    if item == "always":
        os.kill(os.getpid(), 9)
    if not isinstance(item, int) and not item.exists():
        item.touch()
        os.kill(os.getpid(), 9)
    return db.execute("SELECT ?", [str(item)]).fetchone()[0], os.getpid()
"""


def test_a_killed_worker_is_replaced_once_and_errors_reach_the_caller(tmp_path, monkeypatch):
    (tmp_path / "risky.py").write_text(WORK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    work = importlib.import_module("risky").work
    items = [*range(10), tmp_path / "once", *range(10)]
    with open_for_writing(tmp_path / "site.db", create=True) as db, Workers(db, 2) as workers:
        answers, pids = zip(*workers.map(work, items), strict=True)
        assert list(answers) == list(map(str, items))
        with pytest.raises(AttributeError, match="exists"):
            list(workers.map(work, [None]))
        with pytest.raises(StoreError, match=r"signal 9.*--jobs 1"):
            list(workers.map(work, ["always"]))
    for pid in set(pids):
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
