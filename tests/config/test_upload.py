import pytest

from config.loading import ConfigError, load_config
from config.settings import Settings
from config.upload import Place, parse_place
from tests.sites import STARTER


def load(tmp_path, table):
    path = tmp_path / "site.toml"
    path.write_text(f"{STARTER}\n[upload]\n{table}\n")
    return load_config(path).settings


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("out/a@b", Place("file", "out/a@b")),
        ("file:///mnt/pv%20data", Place("file", "/mnt/pv data")),
        ("sftp://pv@nas:2222/srv/pv", Place("sftp", "/srv/pv", "nas", 2222, "pv")),
        ("sftp://me%40lab@[::1]", Place("sftp", "/~", "::1", None, "me@lab")),
        ("s3://bucket/pv", Place("s3", "bucket/pv")),
    ],
)
def test_places(text, place):
    assert parse_place(text) == place


def test_the_stored_config_reads_back(tmp_path):
    settings = load(tmp_path, 'to = "out/"\nkeep_points = "400 d"')
    assert (settings.upload.to, settings.upload.every) == ("out", 3600)
    assert Settings.model_validate_json(settings.snapshot()) == settings


@pytest.mark.parametrize(
    ("table", "why"),
    [
        ('to = "sftp://pv:hunter2@nas/pv"', "upload.to: must not hold a password"),
        ('to = "sftp://pv:12/hunter2#@nas/pv"', "must not hold a password"),
        ('to = "s3://hunter2@bucket"', "must not hold a password"),
        ('to = "pv:hunter2@nas:/pv"', "must not hold a password"),
        ('to = "s3://bucket?secret=hunter2"', "nothing after"),
        ('to = "sftp://nas:hunter2/pv"', "port is not valid"),
        ("to = sftp://pv:hunter2@nas/pv", "not valid TOML"),
        ('to = "out"\npassword = "hunter2"', "unknown key"),
        ('to = "pv@nas:data"', "write a folder, sftp://"),
        ('to = "sftp:/nas/pv"', "write a folder, sftp://"),
        ('to = "ftp://nas/pv"', "write a folder, sftp://"),
        ('to = ""', "write a folder"),
        ('every = "1 h"', "upload.to: is required"),
        ('to = "out"\nkeep_points = "30 min"', "between 1 d"),
    ],
)
def test_mistakes_are_named_without_the_secret(tmp_path, table, why):
    with pytest.raises(ConfigError, match=why) as raised:
        load(tmp_path, table)
    assert "hunter2" not in str(raised.value).replace(str(tmp_path), "")
