"""Who is at the other end of a control socket, and whether to believe them.

Any local account can bind any name in the abstract namespace, so a name proves nothing.
"""

import os
import pwd
import socket
import stat
import struct
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

SERVICE_ACCOUNT = "ivdaq"


class Peer(NamedTuple):
    process: int
    user: int

    @classmethod
    def of(cls, connection: socket.socket) -> Self:
        """As the kernel vouches for it."""
        credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        return cls(*struct.unpack("iII", credentials)[:2])

    def __str__(self) -> str:
        account = self._account()
        return f"process {self.process} of user {account.pw_name if account else self.user}"

    def may_run(self, store: str) -> bool:
        """Whether it is root, ourselves, the service, or an account that was given the store."""
        account = self._account()
        if self.user in (0, os.geteuid()) or (account and account.pw_name == SERVICE_ACCOUNT):
            return True
        groups = os.getgrouplist(account.pw_name, account.pw_gid) if account else []
        for path in (Path(store), Path(store).parent) if Path(store).is_absolute() else ():
            with suppress(OSError):
                found = path.stat()
                shared = found.st_mode & stat.S_IWGRP and found.st_gid in groups
                if found.st_uid == self.user or shared:
                    return True
        return False

    def _account(self) -> pwd.struct_passwd | None:
        try:
            return pwd.getpwuid(self.user)
        except KeyError:
            return None
