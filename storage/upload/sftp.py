"""fsspec's SFTP, made to check the server's host key and never to wait for ever."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import paramiko
from fsspec.implementations.sftp import SFTPFileSystem

from config.upload import Place
from storage.upload.credentials import Credentials
from storage.upload.errors import UploadError

_TIMEOUT_SECONDS = 60.0


class CheckedSFTP(SFTPFileSystem):  # type: ignore[misc]
    cachable = False

    def __init__(self, place: Place, credentials: Credentials) -> None:
        self._place, self._credentials = place, credentials
        super().__init__(place.host)

    def _connect(self) -> None:
        known = Path(self._credentials["IVDAQ_SFTP_KNOWN_HOSTS"] or "~/.ssh/known_hosts")
        known = known.expanduser()
        self.client = paramiko.SSHClient()
        self.client.set_missing_host_key_policy(_Refusal(known, self._place))
        try:
            if known.exists():
                self.client.load_system_host_keys(str(known))
            self._log_in(known)
            self.ftp = self.client.open_sftp()
            self.ftp.get_channel().settimeout(_TIMEOUT_SECONDS)
        except BaseException:
            self.client.close()
            raise

    def _log_in(self, known: Path) -> None:
        place, key = self._place, self._credentials["IVDAQ_SFTP_KEY"]
        password = self._credentials["IVDAQ_SFTP_PASSWORD"]
        try:
            self.client.connect(
                place.host,
                place.port or 22,
                place.user,
                None if key else password,
                _private_key(key, password) if key else None,
                allow_agent=not (key or password),
                look_for_keys=not (key or password),
                compress=True,
                timeout=_TIMEOUT_SECONDS,
                banner_timeout=_TIMEOUT_SECONDS,
                auth_timeout=_TIMEOUT_SECONDS,
                channel_timeout=_TIMEOUT_SECONDS,
            )
        except paramiko.BadHostKeyException as error:
            raise UploadError(
                f"the server's host key, {_fingerprint(error.key)}, is not the one in {known}; "
                "correct that file only if the server's keeper confirms the new key"
            ) from None
        except paramiko.SSHException as error:
            if isinstance(error, paramiko.AuthenticationException) or "authentic" in str(error):
                raise UploadError(
                    "the server refused the login; check the user in the URL, and "
                    "IVDAQ_SFTP_KEY or IVDAQ_SFTP_PASSWORD"
                ) from None
            raise

    def mv(self, old: str, new: str) -> None:
        """The plain rename, which every server has and which never overwrites."""
        self.ftp.rename(old, new)

    def close(self) -> None:
        self.client.close()


class _Refusal(paramiko.MissingHostKeyPolicy):  # type: ignore[misc]
    def __init__(self, known: Path, place: Place) -> None:
        self._known, self._place = known, place

    def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
        raise UploadError(
            f"the server's host key, {_fingerprint(key)}, is not known; if the server's keeper "
            f"confirms it, run: ssh-keyscan -p {self._place.port or 22} {self._place.host} "
            f">> {self._known}"
        )


def _private_key(path: str, passphrase: str | None) -> Any:
    try:
        return paramiko.PKey.from_path(path, passphrase.encode() if passphrase else None)
    except OSError as error:
        raise UploadError(f"cannot read the key {path}: {error.strerror}") from None
    except (ValueError, TypeError, paramiko.SSHException):
        raise UploadError(
            f"{path} is not a private key, or IVDAQ_SFTP_PASSWORD is not its passphrase"
        ) from None


def _fingerprint(key: Any) -> str:
    digest = base64.b64encode(hashlib.sha256(key.asbytes()).digest()).decode()
    return f"SHA256:{digest.rstrip('=')}"
