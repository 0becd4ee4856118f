import os
import shutil
import threading
from http.server import ThreadingHTTPServer
from types import SimpleNamespace

import localbucket
import pytest

from tests.daq.fleet import stores

SECRET = "correct/horse+battery"


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for store in stores.measured(folder / "measured.db"), stores.imported(folder / "imported.db"):
        stores.export(store, folder / "data")
    stores.write_config(folder / "corrected.toml", corrected=True)
    return folder


@pytest.fixture
def fleet(originals, tmp_path):
    """A copy of the two stores, and of the data set that holds both."""
    folder = shutil.copytree(originals, tmp_path / "fleet")
    both = folder / "measured.db", folder / "imported.db"
    return SimpleNamespace(
        stores=both,
        measured=both[0],
        imported=both[1],
        data=folder / "data",
        corrected=folder / "corrected.toml",
    )


@pytest.fixture(scope="session")
def bucket(tmp_path_factory):
    """An S3 server, which shows each request to `watch` with the key that signed it."""
    root = tmp_path_factory.mktemp("s3")
    (root / "bucket").mkdir()
    server = SimpleNamespace(folder=root / "bucket", watch=lambda key, request: None)

    class Handler(localbucket.S3Handler):
        data_root = root
        disable_nagle_algorithm = True

        def parse_request(self):
            if parsed := super().parse_request():
                key = self.headers["Authorization"].split("=")[1].split("/")[0]
                parsed = not server.watch(key, self)
            return parsed

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01]).start()
        server.login = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{listener.server_port}",
            "AWS_ACCESS_KEY_ID": "dummy-key",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        yield server
        listener.shutdown()


@pytest.fixture(scope="module", autouse=True)
def _nothing_of_this_machine(bucket, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.upper().startswith(("AWS_", "DASK_")) or "PROXY" in name.upper():
                patch.delenv(name)
        for name, value in bucket.login.items():
            patch.setenv(name, value)
        patch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
        yield
