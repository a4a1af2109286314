#!/usr/bin/python3 -IS
"""The image's entry point: add NOSEPOINT_FLAGS to the command, give up root, and run it.

A mounted file keeps its owner and mode. So compose starts a service that reads the feeder as root,
with no right but to change user, and this becomes the image's user or, if that one could not read
what is mounted, its owner.
"""

import os
import shlex
import stat
import sys

USER = (10001, 10001)
MOUNTS = ("/run/secrets", "/feeders")


def private_owner(path: str) -> tuple[int, int] | None:
    """The owner of the first thing here or below that not everybody may read."""
    try:
        status = os.lstat(path)
        folder = stat.S_ISDIR(status.st_mode)
        needed = stat.S_IROTH | stat.S_IXOTH if folder else stat.S_IROTH
        if status.st_mode & needed != needed:
            return status.st_uid, status.st_gid
        below = [os.path.join(path, name) for name in os.listdir(path)] if folder else []
    except OSError:
        return None
    return next(filter(None, map(private_owner, below)), None)


def unprivileged() -> list[str]:
    """Only for compose's root, which may not even give a file away: `docker run -u 0` keeps it."""
    with open("/proc/self/status", encoding="utf-8") as status:
        rights = next(int(line.split()[1], 16) for line in status if line.startswith("CapEff"))
    if rights != 1 << 6 | 1 << 7 | 1 << 8:  # SETGID, SETUID and SETPCAP
        return []
    user, group = next(filter(None, map(private_owner, MOUNTS)), USER)
    return [
        "setpriv",
        f"--reuid={user}",
        f"--regid={group}",
        "--clear-groups",
        "--bounding-set=-all",
    ]


if __name__ == "__main__":
    try:
        flags = shlex.split(os.environ.pop("NOSEPOINT_FLAGS", ""))
    except ValueError as error:
        sys.exit(f"nosepoint: NOSEPOINT_FLAGS: {str(error).lower()}")
    # tini passes signals on. Docker's own could not, being root with no right to signal this user.
    command = [*unprivileged(), "tini", "-s", "--", *sys.argv[1:], *flags]
    os.execvp(command[0], command)
