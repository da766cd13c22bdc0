"""Detecting a network file system, where SQLite's locks are unreliable."""

from pathlib import Path

import psutil

_NETWORK_TYPES = frozenset(
    {"9p", "afpfs", "afs", "beegfs", "ceph", "cifs", "davfs", "glusterfs", "gpfs", "lustre"}
    | {"nfs", "nfs4", "smb3", "smbfs", "sshfs", "webdav"}
)


def on_network(path: Path) -> bool:
    """Whether the file, which need not exist, is on a network file system."""
    path = path.resolve()
    if path.drive.startswith("\\\\"):
        return True
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    if not mounts:
        return False
    innermost = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))
    return innermost.fstype.removeprefix("fuse.") in _NETWORK_TYPES or "remote" in innermost.opts.split(",")
