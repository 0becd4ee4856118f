"""fsspec's SFTP, made to check the server's host key and never to wait for ever."""

import base64
import hashlib
import os
import shlex
from pathlib import Path
from typing import Any

import paramiko
from fsspec.implementations.sftp import SFTPFileSystem

from config.paths import located
from config.upload import Place
from storage.upload.credentials import Credentials
from storage.upload.errors import UploadError
from storage.upload.known_hosts import KnownHost

_TIMEOUT_SECONDS = 60.0
_SYSTEM_HOSTS = Path("/etc/ssh/ssh_known_hosts")


class CheckedSFTP(SFTPFileSystem):  # type: ignore[misc]
    cachable = False

    def __init__(self, place: Place, credentials: Credentials) -> None:
        self._place, self._credentials = place, credentials
        super().__init__(place.host)

    def _connect(self) -> None:
        named = self._credentials["IVDAQ_SFTP_KNOWN_HOSTS"]
        check = _HostCheck(self._place, located(named or "~/.ssh/known_hosts"), alone=bool(named))
        self.client = paramiko.SSHClient()
        # The client is told of no key, so it brings every one to the check.
        self.client.set_missing_host_key_policy(check)
        try:
            self._log_in(check)
            self.ftp = self.client.open_sftp()
            self.ftp.get_channel().settimeout(_TIMEOUT_SECONDS)
        except BaseException:
            self.client.close()
            raise

    def _log_in(self, check: "_HostCheck") -> None:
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
                transport_factory=check.transport,
            )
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


class _HostCheck(paramiko.MissingHostKeyPolicy):  # type: ignore[misc]
    def __init__(self, place: Place, file: Path, *, alone: bool) -> None:
        self._host, self._port = place.host, place.port or 22
        self._files = (
            [file, _SYSTEM_HOSTS] if os.access(_SYSTEM_HOSTS, os.R_OK) and not alone else [file]
        )
        self._known = KnownHost(self._host, self._port, self._files)

    def transport(self, *arguments: Any, **options: Any) -> Any:
        """One that asks the server for a key of a type that is known for it."""
        transport = paramiko.Transport(*arguments, **options)
        security, known = transport.get_security_options(), set(self._known.keys.values())
        if "ssh-rsa" in known:
            known |= {"rsa-sha2-512", "rsa-sha2-256"}
        security.key_types = sorted(security.key_types, key=lambda kind: kind not in known)
        return transport

    def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
        known, files = self._known, " or ".join(map(str, self._files))
        subject = f"the server's host key, {_fingerprint(key)},"
        if key.asbytes() in known.revoked:
            raise UploadError(f"{subject} is marked as revoked in {files}")
        if key.asbytes() in known.keys:
            return
        if known.keys:
            raise UploadError(
                f"{subject} is not the one in {files}; "
                "correct that file only if the server's keeper confirms the new key"
            )
        file = self._files[0]
        scan = shlex.join(["ssh-keyscan", "-p", str(self._port), self._host])
        folder = "" if file.parent.is_dir() else f"mkdir -p {shlex.quote(str(file.parent))} && "
        raise UploadError(
            f"{subject} is not known{', and certificates are not checked' * known.has_authority}; "
            f"if the server's keeper confirms it, run: {folder}{scan} >> {shlex.quote(str(file))}"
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
