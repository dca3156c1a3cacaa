"""Keeping a folder to one command at a time."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from lpctorch.errors import InputError
from lpctorch.notices import worded

# What some clusters' file systems answer. 524 is Linux's own ENOTSUPP, which Cray's give.
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)


@contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """Hold an existing folder, or raise InputError at once if another command does.

    The lock is the operating system's, so it ends with its process, however that ends. On a file
    system that has no locks the folder is used without one.
    """
    path = folder / ".lpctorch.lock"
    # The fallback is a marker file, which a killed run would leave in the way.
    lock = FileLock(path, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another lpctorch command. Wait for that to end, or choose "
            f"another {worded('folder', '--out')}."
        ) from None
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise InputError(
                f"cannot lock {path}: {error.strerror}. Delete it if no run is using the folder, "
                f"or choose another {worded('folder', '--out')}."
            ) from error
    try:
        yield folder
    finally:
        # Before the release, or it could be the file that the next command has locked.
        with suppress(OSError):
            path.unlink()
        lock.release()
