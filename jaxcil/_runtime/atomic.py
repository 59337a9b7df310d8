"""Writing files so that an interruption or a full disk leaves the old content whole."""

import errno
import os
import shutil
import tempfile
import uuid
from pathlib import Path

PARTIAL = ".partial"
_HEADROOM = 64 * 2**20  # bytes


def write(path: Path, content: bytes | memoryview) -> None:
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise _explained(error, path) from error
    finally:
        if partial.exists():
            partial.unlink()


def prepare_folder(folder: Path) -> None:
    """Make sure now, before any long work, that results can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        if shutil.disk_usage(folder).free < _HEADROOM:
            raise OSError(errno.ENOSPC, f"less than {_HEADROOM >> 20} MB of disk space is free")
    except OSError as error:
        raise _explained(error, folder) from error


def _explained(error: OSError, path: Path) -> OSError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "Free some space" if full else "Choose a folder that you can write to"
    return type(error)(
        f"Cannot write to {path}: {error.strerror}. {cure}; nothing saved earlier was changed."
    )
