"""An S3 bucket as an fsspec file system."""

import re
from datetime import timedelta
from typing import Any

from obstore.fsspec import FsspecStore

from storage.upload.credentials import Credentials
from storage.upload.errors import UploadError

_OPTIONS = {
    "access_key_id": "AWS_ACCESS_KEY_ID",
    "secret_access_key": "AWS_SECRET_ACCESS_KEY",
    "session_token": "AWS_SESSION_TOKEN",
    "endpoint": "AWS_ENDPOINT_URL",
    "region": "AWS_REGION",
}


class _Bucket(FsspecStore):
    cachable = False


def open_bucket(credentials: Credentials) -> Any:
    config: Any = {key: credentials[name] for key, name in _OPTIONS.items() if credentials[name]}
    # Without a key, the library would ask a cloud's metadata service, which a test site lacks.
    if not {"access_key_id", "secret_access_key"} <= config.keys():
        raise UploadError(
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, in the environment or a "
            "credentials file"
        )
    endpoint = config.get("endpoint", "https://s3")
    if not re.fullmatch(r"https?://[^@\s?#]+", endpoint):
        raise UploadError("write AWS_ENDPOINT_URL as https://host, with no user or password")
    return _Bucket(
        "s3",
        config=config,
        client_options={
            "allow_http": endpoint.startswith("http:"),
            "connect_timeout": timedelta(seconds=30),
            # For a whole batch on a slow link.
            "timeout": timedelta(minutes=25),
        },
        retry_config={"max_retries": 2},
    )
