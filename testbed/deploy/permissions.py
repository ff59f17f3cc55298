"""The folder on the host that a hub in a container writes its runs to.

The hub's user is not the host's, and Docker makes a missing folder as root. Yet both users must be able to write there.
"""

import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

LATEST = "latest"
_OWNER, _USER, _GROUP, _MASK, _OTHERS = 0x01, 0x02, 0x04, 0x10, 0x20
_NOBODY = 0xFFFFFFFF


def share(runs: Path, project: Path, hub_user: int) -> None:
    """Lets the hub write in `runs`, and the owner of `project` read, add to and remove what it writes. Needs root."""
    user = project.stat()
    # Docker Desktop maps owners itself, and may refuse all of this.
    with suppress(OSError):
        if runs.stat().st_uid == 0:
            os.chown(runs, user.st_uid, user.st_gid)
        if not _grant(runs, hub_user):
            os.chown(runs, hub_user, user.st_gid)
            runs.chmod(runs.stat().st_mode | 0o2070)


def _grant(runs: Path, hub_user: int) -> bool:
    """Does what `setfacl -m u:HUB:rwx,d:u:OWNER:rwx` would. Returns whether the file system has such lists."""
    if sys.platform != "linux":
        return False
    status = runs.stat()
    if status.st_uid == hub_user:
        return False
    try:
        for kind, user in (("access", hub_user), ("default", status.st_uid)):
            name = f"system.posix_acl_{kind}"
            entries = {(_OWNER, _NOBODY): 7, (_GROUP, _NOBODY): status.st_mode >> 3 & 5}
            entries[_OTHERS, _NOBODY] = status.st_mode & 7
            if name in os.listxattr(runs):
                entries = {(tag, who): may for tag, may, who in struct.iter_unpack("<HHI", os.getxattr(runs, name)[4:])}
            entries |= {(_USER, user): 7, (_MASK, _NOBODY): 7}
            packed = b"".join(struct.pack("<HHI", tag, may, who) for (tag, who), may in sorted(entries.items()))
            os.setxattr(runs, name, struct.pack("<I", 2) + packed)
    except OSError:
        return False
    return True


def point_at(run: Path) -> Path:
    """Makes `latest` beside `run` a link to it. Returns the link, or `run` where there can be none."""
    link = run.with_name(LATEST)
    try:
        if link.is_symlink():
            link.unlink()
        link.symlink_to(run.name, target_is_directory=True)
    except OSError:
        return run
    return link
