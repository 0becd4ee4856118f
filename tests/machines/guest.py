"""A Debian machine under QEMU, with systemd and no network, that runs commands as root."""

import json
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

from tests.machines.debian import CHECKOUT, PINNED, PROJECT, bootstrap, pip, run

_PACKAGES = [
    *("linux-image-amd64", "systemd-sysv", "udev", "dbus", "kmod", "procps", "python3-venv"),
    *("openssh-server", "sshfs", "sqlite3"),
]
_AGENT = """
import json, subprocess
with open("/dev/virtio-ports/agent", "r+b", buffering=0) as port:
    for line in open(port.fileno(), "rb", closefd=False):
        with open("/run/agent.out", "w+", errors="replace") as out:
            status = subprocess.call(
                ["timeout", "900", "bash", "-ec", json.loads(line)],
                stdin=subprocess.DEVNULL, stdout=out, stderr=out,
            )
            out.seek(0)
            reply = json.dumps([status, out.read()]).encode() + b"\\n"
        while reply:
            reply = reply[port.write(reply):]
"""
_AGENT_UNIT = """
[Unit]
StartLimitIntervalSec=0
[Service]
User=root
ExecStart=/usr/bin/python3 /root/agent.py
Restart=always
RestartSec=2
KillMode=process
[Install]
WantedBy=multi-user.target
"""


def build(folder, mirror):
    """The libraries are installed here, at native speed; pip in the guest adds ivdaq itself."""
    root = folder / "amd64"
    if (folder / "root.img").exists():
        return
    bootstrap(root, "amd64", "apt", _PACKAGES, mirror)
    wanted = [*PROJECT["project"]["dependencies"], "paramiko"]
    build_system = PROJECT["build-system"]["requires"]
    pip("download", "--dest", root / "srv/wheels", *PINNED, *wanted, *build_system)
    files = {
        "etc/pip.conf": "[global]\nno-index = true\nfind-links = /srv/wheels\n",
        "etc/fstab": "/dev/vda / ext4 defaults 0 0\n",
        "etc/hostname": "controller\n",
        "etc/hosts": "127.0.0.1 localhost controller\n",
        "etc/resolv.conf": "",
        "root/agent.py": _AGENT,
        "etc/systemd/system/agent.service": _AGENT_UNIT,
    }
    for name, text in files.items():
        (root / name).write_text(text)
    inside = ["env", "-i", "PATH=/usr/sbin:/usr/bin", "chroot", root]
    run(*inside, "systemctl", "enable", "agent")
    run(*inside, "python3", "-m", "venv", "/opt/ivdaq")
    run(*inside, "/opt/ivdaq/bin/pip", "install", "--quiet", *wanted)
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(next(root.glob(f"boot/{name}-*")), folder / name)
    run("mke2fs", "-q", "-t", "ext4", "-d", root, folder / "root.new", "4G")
    (folder / "root.new").rename(folder / "root.img")
    shutil.rmtree(root)


class Guest:
    def __init__(self, connection):
        self._stream = connection.makefile("rw")

    def attempt(self, script):
        """Gives the exit status, and all that was printed."""
        print(json.dumps(script), file=self._stream, flush=True)
        return json.loads(self._stream.readline())

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"exit status {status} from:\n{script}\n{output}"
        return output

    def wait_for(self, script, seconds=900):
        deadline = time.monotonic() + seconds
        while self.attempt(script)[0] and time.monotonic() < deadline:
            # Asking costs an emulated machine about a second.
            time.sleep(15)
        return self.run(script)


@contextmanager
def booted(folder):
    """With this checkout in /root/ivdaq and an FTDI adapter on USB. The image is not changed."""
    listed = run("git", "ls-files", "-z", cwd=CHECKOUT, capture_output=True).stdout
    run("tar", "-cf", folder / "checkout.tar", "--null", "-T-", cwd=CHECKOUT, input=listed)
    (folder / "agent").unlink(missing_ok=True)
    machine = """
        qemu-system-x86_64 -accel tcg -cpu Nehalem -smp 1 -m 1024 -nic none -display none -snapshot
        -kernel vmlinuz -initrd initrd.img -serial file:console.log
        -drive file=root.img,format=raw,if=virtio -drive file=checkout.tar,format=raw,if=virtio
        -chardev socket,id=agent,path=agent,server=on,wait=off
        -device virtio-serial -device virtserialport,chardev=agent,name=agent
        -chardev null,id=ftdi -device qemu-xhci
        -device usb-serial,chardev=ftdi,serial=A10KXYZ1,always-plugged=on
    """
    kernel = "root=/dev/vda rw console=ttyS0 quiet mitigations=off"
    qemu = subprocess.Popen([*machine.split(), "-append", kernel], cwd=folder)
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            while connection.connect_ex(str(folder / "agent")):
                assert qemu.poll() is None, "QEMU did not start"
                time.sleep(0.2)
            connection.settimeout(1000)
            guest = Guest(connection)
            guest.run("mkdir /root/ivdaq && tar -xf /dev/vdb -C /root/ivdaq")
            yield guest
    finally:
        qemu.terminate()
        qemu.wait()
