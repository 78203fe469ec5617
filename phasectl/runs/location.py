"""Where a run database lies: how SQLite is told its name, and whether that is on a network share."""

import os
import re
from pathlib import Path, PurePath
from urllib.parse import quote

_MOUNTS = Path("/proc/self/mounts")
_NETWORK_FILE_SYSTEMS = re.compile(r"nfs4?|cifs|smb3|smbfs|9p|afs|ceph|drvfs|vboxsf|fuse\.(sshfs|gvfsd-fuse|glusterfs)")


def file_uri(path: PurePath) -> str:
    """Return SQLite's URI for an absolute path.

    `Path.as_uri` would make a Windows share's server the URI's authority, which SQLite refuses. Here it stays in the
    path, as in file:////server/share/runs.sqlite.
    """
    name = path.as_posix()
    if not name.startswith("/"):  # it starts with a drive letter
        name = f"/{name}"
    return f"file://{quote(os.fsencode(name), safe='/:')}"


def is_on_network_share(path: PurePath) -> bool:
    """Whether Windows or Linux says that a resolved path is on a share. Resolving names a mapped drive's server."""
    if path.drive:
        return path.drive.startswith("\\\\") and not path.drive.endswith(":")
    return bool(_NETWORK_FILE_SYSTEMS.fullmatch(_file_system_of(path)))


def _file_system_of(path: PurePath) -> str:
    """Return the type of the innermost mount that holds the path, or no text if the system does not list its mounts."""
    try:
        mounts = os.fsdecode(_MOUNTS.read_bytes())
    except OSError:
        return ""
    types = {}
    for escaped_folder, kind in re.findall(r"(?m)^[^ ]* ([^ ]+) ([^ ]+)", mounts):
        folder = re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), escaped_folder)
        types[folder] = kind
    return next((types[str(each)] for each in path.parents if str(each) in types), "")
