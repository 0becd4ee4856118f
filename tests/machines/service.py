"""Install the service in a Debian guest by the manual's own commands, then break things around it.

sudo .venv/bin/python -m tests.machines.service /var/tmp/ivdaq-images
"""

import re
import shlex
import sys
import time
import traceback

from tests.machines.debian import CHECKOUT, arguments
from tests.machines.guest import booted, build

CONFIG, STORE = "/etc/ivdaq/site.toml", "/var/lib/ivdaq/site.db"
FOLDER = "/mnt/nas/pv"
_PAGER = """#!/bin/sh
{ id -un; grep NoNewPrivs /proc/self/status; echo "$TOKEN"
  for folder in /etc /usr/local /home/open /tmp /var/lib/ivdaq; do
    touch $folder/paged 2>/dev/null && echo $folder
  done
} > /var/lib/ivdaq/paging && mv /var/lib/ivdaq/paging /var/lib/ivdaq/page
"""
_LOAD = """
import socket, sys
with socket.create_connection(("127.0.0.1", 5025), 30) as load:
    load.sendall("".join(f"{each}\\n" for each in (*sys.argv[1:], "*OPC?", "INP?")).encode())
    replies = load.makefile()
    replies.readline()
    print(replies.readline())
"""
_SQUATTER = """
import socket, time
from pathlib import Path
from config.loading import load_config
from daq.daemon.control import Claim, resources
with Claim(resources(load_config(Path("/etc/ivdaq/site.toml")))) as claim:
    claim.serve(lambda request: {"loads": {"load1": None}})
    print("holding", flush=True)
    time.sleep(900)
"""


def manual(heading):
    """The shell blocks under a heading of docs/service.md."""
    section = (CHECKOUT / "docs/service.md").read_text().split(f"\n## {heading}\n")[1]
    return re.findall(r"```sh\n(.*?)```", section.split("\n## ")[0], re.DOTALL)


def write(guest, path, text):
    guest.run(f"printf %s {shlex.quote(text)} > {path}")


def count(guest, rows):
    return int(
        guest.run(f"sqlite3 -readonly -cmd '.timeout 9000' {STORE} 'SELECT count(*) FROM {rows}'")
    )


def wait_for_a_sweep(guest):
    guest.wait_for(f"{_since_start()} | grep 'stored sweep'")


def _since_start(unit="ivdaq"):
    return f"journalctl _SYSTEMD_INVOCATION_ID=$(systemctl show -P InvocationID {unit})"


def restart(guest):
    """The load is confirmed off between the two runs, and the second one measures."""
    guest.run("journalctl --cursor-file=/run/cursor -n1; systemctl restart ivdaq")
    guest.run("journalctl --cursor-file=/run/cursor -u ivdaq | grep 'load1 is off'")
    wait_for_a_sweep(guest)


def load_is_on(guest, *commands):
    return guest.run(f"python3 -c {shlex.quote(_LOAD)} {shlex.join(commands)}").strip() == "1"


def install(guest):
    """By the manual's first block; then the site is described, and its instruments simulated."""
    guest.run(f"cd /root/ivdaq\n{manual('Installing')[0]}")
    write(guest, "/usr/local/bin/pager", _PAGER)
    write(guest, "/etc/ivdaq/secrets.env", "TOKEN=from-secrets\n")
    guest.run(f"""
        chmod 755 /usr/local/bin/pager; chmod 600 /etc/ivdaq/secrets.env
        install -d -m 777 /home/open
        sed -i 's/"15 min"/"30 s"/; s/"2 s"/"10 s"/; s/^points = 100/points = 30/' {CONFIG}
        printf '[alarms]\\ncommand = ["/usr/local/bin/pager"]\\n' >> {CONFIG}
        printf '[upload]\\nto = "{FOLDER}"\\n' >> {CONFIG}
        systemd-run --unit bench ivdaq simulate --config {CONFIG}
    """)
    guest.wait_for("journalctl -u bench | grep Ready")


def a_sweep_as_root_and_then_the_first_start(guest):
    guest.run(f"ivdaq sweep --config {CONFIG}")
    assert guest.run(f"stat -c %U {STORE}").strip() == "ivdaq"
    guest.run(f"cd /root/ivdaq\n{manual('Installing')[1]}")
    wait_for_a_sweep(guest)
    assert count(guest, "sweeps") >= 2


def the_page_and_the_adapter(guest):
    fetch = "import urllib.request as web; print(web.urlopen('http://127.0.0.1:8000/api/status').read())"
    assert re.search(r'"daemon": ?\d', guest.wait_for(f"python3 -c {shlex.quote(fetch)}"))
    guest.run("runuser -u ivdaq -- test -w /dev/ivdaq-rs485")


def a_disk_mounted_after_the_start_takes_the_first_upload(guest):
    guest.run("mkdir -p /mnt/nas; mount -t tmpfs -o mode=755 nas /mnt/nas")
    guest.run(*manual("Uploading to a folder"))
    guest.wait_for(f"ls {FOLDER}/my-site/00000/*.sqlite")
    assert guest.run("systemctl show -P NRestarts ivdaq").strip() == "0"


def a_failed_automount_stops_neither_the_daemon_nor_safe(guest):
    guest.run("""
        umount /mnt/nas || true
        echo 'none /mnt/nas nosuchfs x-systemd.automount,nofail 0 0' >> /etc/fstab
        systemctl daemon-reload; systemctl start mnt-nas.automount
        if ls /mnt/nas/pv; then exit 1; fi
    """)
    try:
        restart(guest)
    finally:
        guest.run("systemctl stop mnt-nas.automount; sed -i /nosuchfs/d /etc/fstab")


def a_hanging_and_then_dead_mount_stops_nothing(guest):
    guest.run("""
        systemctl daemon-reload; install -d -o ivdaq /srv/nas /srv/nas/pv; mkfifo /run/to-nas
        systemd-run --unit nas sh -c '/usr/lib/openssh/sftp-server < /run/to-nas |
            sshfs -f -o passive,allow_other,dir_cache=no :/srv/nas /mnt/nas > /run/to-nas'
    """)
    guest.wait_for(f"ls {FOLDER}")
    try:
        guest.run("systemctl kill -s STOP nas")
        restart(guest)
        guest.run("systemctl kill -s KILL nas")
        guest.wait_for(f"ls {FOLDER} 2>&1 | grep 'not connected'")
        restart(guest)
        guest.run("systemctl restart ivdaq-web")
        guest.wait_for(f"{_since_start('ivdaq-web')} | grep Serving")
    finally:
        guest.run(
            "systemctl kill -s KILL nas || true; umount -l /mnt/nas; systemctl stop ivdaq-web"
        )


def sftp_works_beside_a_certificate_authority(guest):
    guest.run("""
        useradd -m pv; echo '127.0.0.1 nas.example.org' >> /etc/hosts; systemctl start ssh
        echo "@cert-authority *.example.org $(cat /etc/ssh/ssh_host_rsa_key.pub)" \\
            > /etc/ssh/ssh_known_hosts
    """)
    guest.run(*manual("Uploading by SFTP"))
    guest.run(f"""
        install -D -o pv /var/lib/ivdaq/.ssh/id_ed25519.pub /home/pv/.ssh/authorized_keys
        sed -i 's|^to = .*|to = "sftp://pv@nas.example.org/~/pv"|' {CONFIG}
        systemctl reload ivdaq
    """)
    guest.wait_for("ls /home/pv/pv/my-site/00000/*.sqlite")
    guest.run(f"sed -i '/^.upload/,$d' {CONFIG}; systemctl reload ivdaq")


def a_slip_raises_an_alarm_in_the_sandbox_and_shows_no_token(guest):
    guest.run(f"""
        cp {CONFIG} /root/sound.toml; rm -f /var/lib/ivdaq/page
        sed -i 's|^command = .*|command = [\\n"pager"\\n"hunter2",\\n]|' {CONFIG}
        kill -HUP $(systemctl show -P MainPID ivdaq)
    """)
    try:
        guest.wait_for("journalctl -u ivdaq | grep 'alarm raised: the config'")
        page = guest.wait_for("cat /var/lib/ivdaq/page").split()
        assert page == ["ivdaq", "NoNewPrivs:", "1", "from-secrets", "/tmp", "/var/lib/ivdaq"]
        guest.run("test ! -e /tmp/paged")
        assert "hunter2" not in guest.run(f"journalctl -u ivdaq; sqlite3 -readonly {STORE} .dump")
    finally:
        guest.run(f"cp /root/sound.toml {CONFIG}")


def a_kill_with_the_load_on_and_a_store_that_root_restored(guest):
    guest.run(f"""sed -i 's/^between_sweeps = "open"/between_sweeps = "28 V"/' {CONFIG}""")
    guest.run("systemctl reload ivdaq")
    guest.wait_for(
        f"""sqlite3 -readonly {STORE} 'SELECT 1 FROM power WHERE current > 1' | grep 1"""
    )
    guest.run(f"""
        journalctl --cursor-file=/run/cursor -n1; systemctl kill -s STOP --kill-whom=main ivdaq
        chown root: {STORE}*; systemctl kill -s KILL --kill-whom=main ivdaq
    """)
    guest.wait_for("journalctl --after-cursor=$(cat /run/cursor) -u ivdaq | grep 'load1 is off'")
    guest.wait_for("systemctl is-active ivdaq")
    wait_for_a_sweep(guest)
    assert guest.run(f"stat -c %U {STORE}").strip() == "ivdaq"


def safe_believes_the_daemon_and_no_other_account(guest):
    assert "takes no sweeps" in guest.run(f"ivdaq safe --config {CONFIG}")
    guest.run(f"""
        systemctl stop ivdaq
        systemd-run --unit other --uid nobody /opt/ivdaq/bin/python -c {shlex.quote(_SQUATTER)}
    """)
    guest.wait_for("journalctl -u other | grep ': holding'")
    assert load_is_on(guest, "SYST:REM", "FUNC VOLT", "VOLT 30", "INP ON")
    assert "of user nobody" in guest.run(f"ivdaq safe --config {CONFIG}")
    assert not load_is_on(guest)
    assert guest.run(f"sqlite3 -readonly {STORE} 'PRAGMA integrity_check'").strip() == "ok"


TRIALS = [
    install,
    a_sweep_as_root_and_then_the_first_start,
    the_page_and_the_adapter,
    a_disk_mounted_after_the_start_takes_the_first_upload,
    a_failed_automount_stops_neither_the_daemon_nor_safe,
    a_hanging_and_then_dead_mount_stops_nothing,
    sftp_works_beside_a_certificate_authority,
    a_slip_raises_an_alarm_in_the_sandbox_and_shows_no_token,
    a_kill_with_the_load_on_and_a_store_that_root_restored,
    safe_believes_the_daemon_and_no_other_account,
]


def main():
    options = arguments(__doc__, "qemu-system-x86_64", "mke2fs").parse_args()
    folder = options.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    build(folder, options.mirror)
    with booted(folder) as guest:
        print(guest.run("systemctl --version | head -1; python3 -V; sqlite3 --version"), flush=True)
        for trial in TRIALS:
            began = time.monotonic()
            try:
                trial(guest)
            except AssertionError:
                # Each trial starts from what the one before has left.
                traceback.print_exc()
                sys.exit(guest.run("journalctl -n 60 -u ivdaq -u ivdaq-web -u bench"))
            name = trial.__name__.replace("_", " ")
            print(f"passed in {time.monotonic() - began:3.0f} s: {name}", flush=True)


if __name__ == "__main__":
    main()
