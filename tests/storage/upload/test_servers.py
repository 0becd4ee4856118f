"""SFTP and S3, each against a real server on loopback."""

import asyncio
import hmac
import os
import sys
import threading
from base64 import b64encode
from http.server import ThreadingHTTPServer
from types import SimpleNamespace

import asyncssh
import localbucket
import pytest

from storage.fleet.dataset import DataSet
from storage.store.errors import StoreError
from storage.store.notes import Attachment
from storage.upload.errors import UploadError
from tests.sites import free_port
from tests.storage.upload.fleet import DAY, Site, collect, record

SECRET = "correct/horse+battery"


@pytest.fixture(autouse=True)
def _nothing_of_this_machine(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.upper().startswith(("AWS_", "IVDAQ_SFTP", "SSH_")) or "PROXY" in name.upper():
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("storage.upload.sftp._SYSTEM_HOSTS", tmp_path / "ssh_known_hosts")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")


def set_credentials(server, **changes):
    server.credentials.write_text(
        "".join(f"{k}={x}\n" for k, x in (server.login | changes).items())
    )


@pytest.fixture
def sftp(tmp_path):
    root = tmp_path / "server"
    root.mkdir()
    host_key, user_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
    server = SimpleNamespace(root=root, user_key=user_key, logins=[], drop_at=None)
    server.second_key = asyncssh.generate_private_key("ecdsa-sha2-nistp256")

    class Logins(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, user, password):
            server.logins.append(password)
            return (user, password) == ("pv", SECRET)

    class Files(asyncssh.SFTPServer):
        def __init__(self, channel):
            super().__init__(channel, chroot=bytes(root))

        def write(self, file, offset, data):
            if server.drop_at == "write" and offset:
                self.channel.get_connection().abort()
            return super().write(file, offset, data)

        def rename(self, old, new):
            super().rename(old, new)
            if server.drop_at == "rename":
                self.channel.get_connection().abort()

    async def listen():
        return await asyncssh.listen(
            "127.0.0.1",
            server_factory=Logins,
            server_host_keys=[host_key, server.second_key],
            authorized_client_keys=asyncssh.import_authorized_keys(
                user_key.export_public_key().decode()
            ),
            sftp_factory=Files,
            port=0,
        )

    loop = asyncio.new_event_loop()
    listener = loop.run_until_complete(listen())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def trust(key):
        line = f"[127.0.0.1]:{listener.get_port()} {key.export_public_key().decode()}"
        (tmp_path / "known_hosts").write_text(line)

    server.host, server.host_key = f"[127.0.0.1]:{listener.get_port()}", host_key
    server.trust, server.url = trust, f"sftp://pv@127.0.0.1:{listener.get_port()}/~/pv data"
    server.credentials = tmp_path / "upload.env"
    server.login = {"IVDAQ_SFTP_PASSWORD": SECRET, "IVDAQ_SFTP_KNOWN_HOSTS": "known_hosts"}
    trust(host_key)
    set_credentials(server)
    yield server

    async def close():
        listener.close()
        await asyncio.gather(
            *asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True
        )

    asyncio.run_coroutine_threadsafe(close(), loop).result(30)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture
def s3(tmp_path):
    root = tmp_path / "server"
    (root / "bucket").mkdir(parents=True)
    server = SimpleNamespace(root=root, url="s3://bucket/pv data", refusing=False, signers=set())
    server.listing = None

    class Handler(localbucket.S3Handler):
        data_root = root

        def do_GET(self):
            server.signers.add(self.headers["Authorization"].split("=")[1].split("/")[0])
            listing = "list-type" in self.path and server.listing
            if not (server.refusing or listing):
                return super().do_GET()
            body = f"<Error><Code>AccessDenied</Code><Message>{SECRET}?</Message></Error>".encode()
            body = listing.encode() if listing else body
            self.send_response(200 if listing else 403)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01]).start()
        server.credentials = tmp_path / "upload.env"
        server.login = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{listener.server_port}",
            "AWS_ACCESS_KEY_ID": "dummy-key",
            "AWS_SECRET_ACCESS_KEY": SECRET,
        }
        set_credentials(server)
        yield server
        listener.shutdown()


def site_of(server, **options):
    folder = server.credentials.parent
    return Site(folder, to=server.url, credentials="upload.env", **options).measure(4, DAY)


def assert_fails(site, why):
    with pytest.raises(UploadError, match=why) as raised:
        site.upload()
    assert site.backlog().error == str(raised.value)
    assert SECRET not in str(raised.value)
    assert SECRET.encode() not in site.store.read_bytes()
    assert site.backlog().sweeps == 4


@pytest.mark.parametrize("kind", ["sftp", "s3"])
def test_upload_retention_a_new_store_and_collect(kind, request, central):
    server = request.getfixturevalue(kind)
    site = site_of(server, keep_points="1 d")
    site.note("a large image", Attachment("ir.tif", os.urandom(600_000)))
    before = site.folder / "before.db"
    before.write_bytes(site.store.read_bytes())
    assert site.upload().dropped == 2
    site.store.unlink()
    site.measure().upload()
    files = [path for path in server.root.rglob("*") if path.is_file()]
    assert sorted(path.name[:8] for path in files) == ["00000001", "00000002"]
    assert not any(SECRET.encode() in path.read_bytes() for path in files)
    assert collect(server.url, central, credentials=server.credentials).sweeps == 7
    assert record(central) == record(before, site.store)


def test_an_unknown_or_changed_host_key_is_refused_before_any_password_is_sent(sftp, tmp_path):
    site = site_of(sftp)
    sftp.trust(sftp.user_key)
    assert_fails(site, "host key, SHA256:.*, is not the one in .*known_hosts")
    (tmp_path / "known_hosts").unlink()
    assert_fails(site, "is not known.*ssh-keyscan")
    assert sftp.logins == []


def hashed(host):
    digest = hmac.digest(salt := bytes(20), host.encode(), "sha1")
    return f"|1|{b64encode(salt).decode()}|{b64encode(digest).decode()}"


CLUTTER = """\
# kept by Zoë
@cert-authority *.lab.invalid {other}
@revoked * {other}
@future {host} {other}
nas.invalid ssh-ed25519 not-base64!
{host} ssh-ed25519 AAA
|1|broken ssh-rsa
stray
"""


@pytest.mark.parametrize(
    ("lines", "refusal"),
    [
        ("{host} {key}", None),
        ("  nas,{host}\t{key}  a comment\r", None),
        ("{hashed} {key}", None),
        ("[127.0.?.1]:* {key}", None),
        ("{host} {other}\n{host} {key}", None),
        ("{host} {second}", None),
        ("127.0.0.1 {key}", "is not known;"),
        ("*,!{host} {key}", "is not known;"),
        ("@cert-authority * {key}", "is not known, and certificates are not checked"),
        ("{host} {key}\n@revoked * {key}", "is marked as revoked"),
    ],
)
def test_known_hosts_is_read_as_ssh_reads_it(sftp, tmp_path, lines, refusal):
    keys = {"key": sftp.host_key, "other": sftp.user_key, "second": sftp.second_key}
    words = {name: key.export_public_key().decode().strip() for name, key in keys.items()}
    text = (CLUTTER + lines).format(host=sftp.host, hashed=hashed(sftp.host), **words)
    (tmp_path / "known_hosts").write_bytes(text.encode("latin-1"))
    if refusal:
        assert_fails(site_of(sftp), refusal)
        assert sftp.logins == []
    else:
        assert site_of(sftp).upload().sweeps == 4


def test_an_account_with_no_home_is_told_what_to_make_or_uses_the_machines_file(sftp, tmp_path):
    site = site_of(sftp)
    set_credentials(sftp, IVDAQ_SFTP_KNOWN_HOSTS="~nobody9/hosts")
    assert_fails(site, "upload.env:2: this machine has no home folder ~nobody9")
    site.options["credentials"] = "~nobody9/upload.env"
    assert_fails(site, "credentials file .* no home folder ~nobody9")
    site.options["credentials"] = "upload.env"
    set_credentials(sftp, IVDAQ_SFTP_KNOWN_HOSTS="")
    assert_fails(site, f"mkdir -p {tmp_path}/.ssh && ssh-keyscan")
    (tmp_path / "known_hosts").rename(tmp_path / "ssh_known_hosts")
    assert site.upload().sweeps == 4


def test_a_folder_made_in_a_buckets_console_is_empty(s3, monkeypatch):
    s3.listing = (
        "<ListBucketResult><Contents><Key>pv data/</Key><Size>0</Size>"
        "<LastModified>2026-01-01T00:00:00.000Z</LastModified></Contents></ListBucketResult>"
    )
    for name, value in s3.login.items():
        monkeypatch.setenv(name, value)
    assert DataSet(s3.url, create=True).id == DataSet(s3.url).id
    s3.listing = s3.listing.replace("pv data/", "pv data/pv data")
    (s3.root / "bucket/pv data/_ivdaq.json").unlink()
    with pytest.raises(StoreError, match="holds other files"):
        DataSet(s3.url, create=True)


def test_sftp_logs_in_by_a_key_or_a_password_from_the_environment(sftp, tmp_path, monkeypatch):
    site = site_of(sftp)
    set_credentials(sftp, IVDAQ_SFTP_PASSWORD=f"{SECRET}!")
    assert_fails(site, "refused the login")
    set_credentials(sftp, IVDAQ_SFTP_KEY="id")
    assert_fails(site, "cannot read the key")
    sftp.user_key.write_private_key(
        tmp_path / "id", passphrase="another", rounds=1, ignore_few_rounds=True
    )
    assert_fails(site, "not its passphrase")
    set_credentials(sftp, IVDAQ_SFTP_KEY="id", IVDAQ_SFTP_PASSWORD="another")
    assert site.upload().sweeps == 4

    del site.options["credentials"]
    monkeypatch.setenv("IVDAQ_SFTP_PASSWORD", SECRET)
    (tmp_path / ".ssh").mkdir()
    (tmp_path / "known_hosts").rename(tmp_path / ".ssh" / "known_hosts")
    assert site.measure().upload().sweeps == 3


def test_a_line_that_drops_in_mid_transfer_and_then_before_the_acknowledgement(sftp, central):
    site = site_of(sftp)
    site.note("a large image", Attachment("ir.tif", bytes(200_000)))
    for sftp.drop_at, arrived in (("write", 0), ("rename", 1)):
        assert_fails(site, "cannot write to")
        assert len(list(sftp.root.rglob("*.sqlite"))) == arrived
    sftp.drop_at = None
    site.upload()
    assert collect(sftp.url, central, credentials=sftp.credentials).batches == 2
    assert record(central) == record(site.store)


def test_s3_failures_name_their_cause_and_no_secret(s3):
    site = site_of(s3)
    s3.refusing = True
    assert_fails(site, r"AccessDenied: \*\*\*")
    assert s3.signers == {"dummy-key"}
    s3.refusing = False
    (s3.root / "bucket").rmdir()
    assert_fails(site, "NoSuchBucket")
    set_credentials(s3, AWS_ENDPOINT_URL=f"http://127.0.0.1:{free_port()}")
    assert_fails(site, "cannot be reached: Connection refused$")
    set_credentials(s3, AWS_SECRET_ACCESS_KEY="")
    assert_fails(site, "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    s3.credentials.write_text(f"# the key\n{SECRET}\n")
    assert_fails(site, "upload.env:2: write NAME=value")


@pytest.mark.parametrize(("kind", "library"), [("sftp", "paramiko"), ("s3", "obstore.fsspec")])
def test_a_missing_extra_is_named(kind, library, request, monkeypatch):
    site = site_of(request.getfixturevalue(kind))
    monkeypatch.delitem(sys.modules, f"storage.upload.{kind}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    assert_fails(site, rf"pip install 'ivdaq\[{kind}\]'")
