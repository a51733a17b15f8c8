"""Writing a file whole or not at all."""

import os
import pickle
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nonprobpy.errors import InputError
from nonprobpy.files import session
from nonprobpy.support.arguments import read_path


def check_destination(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse before the work is done what could not be written after it, or should not."""
    if any(path.exists() and source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input file, and would be overwritten. Choose another name.")
    file = _followed(path)
    if not file.parent.is_dir():
        fault = f"there is no folder {file.parent}"
    elif os.path.lexists(file) and not file.is_file():
        fault = "it is a folder" if file.is_dir() else "it is not an ordinary file"
    else:
        return
    raise InputError(f"Cannot write {path}: {fault}. Name a file in a folder that exists.")


def _followed(path: Path) -> Path:
    """The file that a link leads to, which need not exist yet."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a scratch file, which takes the place of `path` only if all goes well."""
    file = _followed(path)
    partial = file.with_name(f".{secrets.token_hex(6)}{path.suffix.lower()}")
    try:
        # Nobody who is barred from the old file may read the new one while it is written.
        partial.touch(0o600 if file.exists() else 0o666, exist_ok=False)
        yield partial
        with partial.open("rb+") as written:  # Or a power cut could leave a name without bytes.
            os.fsync(written.fileno())
        if file.exists():
            _copy_permissions(file, partial)
        os.replace(partial, file)
    except Exception as error:  # Each library has its own errors for what it cannot store.
        reason = str(getattr(error, "strerror", "") or error).rstrip(".")
        raise InputError(f"Cannot write {path}: {reason}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as the user may: only root gives a file away, and some drives have no modes."""
    if hasattr(os, "chown"):
        status = old.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copystat(old, new)  # With any access list, but also with the old file's date.
        os.utime(new)


def save_pickle(thing: Any, path: Any) -> None:
    """Pickle a result or a design to a file."""
    path = read_path("save", path)
    check_destination(path, session.inputs())
    with replacing(path) as partial, partial.open("wb") as file:
        try:
            pickle.dump(thing, file, protocol=5)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"a part of the call cannot be stored ({error}). Define your own functions and "
                "classes at the top level of a module, and not as lambdas"
            ) from error
