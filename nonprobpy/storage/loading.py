"""`load`: opens a stored result or design, from this version or any earlier one."""

import pickle
import re
from typing import Any

from nonprobpy.errors import InputError, NonprobError
from nonprobpy.storage.release_0_1 import MigratingUnpickler
from nonprobpy.support.arguments import read_path, strict_keywords


@strict_keywords
def load(path: Any) -> Any:
    """Open a result or a design that `save` or `pickle` stored.

    Load only files that you trust: like any pickle, a file can run code on your machine.

    Parameters
    ----------
    path : str or path
        A file from this version or an earlier one. It may also hold a list or dict of results,
        designs and other things.

    Returns
    -------
    NonprobResult, Design, or whatever was stored
        A result has its stored figures. A member that needs the models fits them again on first
        use, and warns if that gives other figures.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", target="income", design=data.design)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "fit.pickle"))
    ...     loaded = npp.load(path)
    >>> loaded.output.equals(fit.output)
    True
    """
    path = read_path("load", path)
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with file:
        unpickler = MigratingUnpickler(file)
        try:
            return unpickler.load()
        except (NonprobError, Warning, MemoryError):
            raise
        except Exception as error:  # A damaged pickle can raise nearly anything.
            raise InputError(
                f"{path.name} {_fault(error, unpickler.has_pickled_frames)}"
            ) from error


def _fault(error: Exception, has_pickled_frames: bool) -> str:
    is_missing = isinstance(error, ImportError | AttributeError)
    if is_missing and not re.search("pandas|numpy", str(error)):
        return (
            f"needs something that is not here: {error}. Install the package, or define the "
            "class, that it was stored with."
        )
    if has_pickled_frames and not isinstance(error, EOFError | pickle.UnpicklingError):
        return (
            f"seems to hold frames from a newer pandas or NumPy than these ({error}). Load it with "
            "those and save it again: today's form opens with any."
        )
    return (
        "is cut short or damaged, or was not written by save() or pickle "
        f"({error or type(error).__name__}). Copy or save it again; for a table of data, use "
        "read_data."
    )
