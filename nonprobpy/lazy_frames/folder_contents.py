"""Which files of a folder hold its rows, and what the names of its subfolders say about them."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from nonprobpy.errors import InputError

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_DELTA_LOG, _ICEBERG_LOG = "_delta_log", "metadata/[v0-9]*.metadata.json"
# These formats keep the files of earlier versions, and only their log says which ones count.
_TABLES = {
    _DELTA_LOG: (
        "a Delta Lake",
        "Install deltalake, and give nonprob the frame polars.scan_delta({path!r}).",
    ),
    _ICEBERG_LOG: (
        "an Iceberg",
        "Install pyiceberg, and give nonprob the frame polars.scan_iceberg(table), where table is "
        "from its catalog, or is the path of its current .metadata.json file.",
    ),
    ".hoodie": (
        "a Hudi",
        "Install hudi. If the table is copy-on-write, give nonprob a Dask frame of the base files "
        "that hudi.HudiTable({path!r}).get_file_slices() lists. Otherwise export its rows first.",
    ),
}


def all_files(folder: Path) -> list[Path]:
    from pyarrow import fs

    try:  # Unlike os.walk, Arrow does not pass over a subfolder that it cannot open.
        found = fs.LocalFileSystem().get_file_info(fs.FileSelector(str(folder), recursive=True))
    except OSError as error:
        raise InputError(f"Cannot read {folder} as a folder of Parquet files: {error}") from error
    return sorted(Path(each.path) for each in found if each.is_file)


def visible(folder: Path, files: Iterable[Path]) -> list[Path]:
    """Writers mark their own notes with . or _ in front. But _STATE=1 is a partition."""

    def is_hidden(file: Path) -> bool:
        *subfolders, name = file.relative_to(folder).parts
        plain = [each for each in subfolders if "=" not in each or each.startswith(".")]
        return name.endswith(("_$folder$", ".crc")) or any(n[0] in "._" for n in [*plain, name])

    return [file for file in files if not is_hidden(file)]


def partitions(folder: Path, files: list[Path], texts: Collection[str]) -> list[dict[str, Any]]:
    """For each file, the values in names such as year=2024. Those of `texts` stay text."""
    found: list[dict[str, Any]] = []
    for file in files:
        pairs = [each.split("=", 1) for each in file.relative_to(folder).parts[:-1] if "=" in each]
        found.append({unquote(n): None if v == _NO_VALUE else unquote(v) for n, v in pairs})
    for name in {name for partition in found for name in partition} - set(texts):
        values = _typed({partition.get(name) for partition in found} - {None})
        for partition in found:
            if partition.get(name) in values:
                partition[name] = values[partition[name]]
    return found


def _typed(texts: set[Any]) -> dict[str, Any]:
    """True and false, or numbers if all are written as a program would. So 01 stays a code."""
    if {text.lower() for text in texts} <= {"true", "false"}:
        return {text: text.lower() == "true" for text in texts}
    for kind in (int, float):
        with suppress(ValueError):
            numbers = {text: kind(text) for text in texts}
            if all(str(number) in (text, f"{text}.0") for text, number in numbers.items()):
                return numbers
    return {}


def versioned_tables(path: Path, files: Iterable[Path] = ()) -> Iterator[tuple[Path, str]]:
    """Each table around `path` or its files that may hold removed rows, with what to do."""
    around = {path, *path.parents}
    below = {folder for parent in {file.parent for file in files} for folder in parent.parents}
    for root in sorted(around | below):
        for log, (kind, remedy) in _TABLES.items():
            # Other things too have a folder named metadata. Iceberg's rows lie in data.
            is_unrelated = (
                log == _ICEBERG_LOG and root in path.parents and root / "data" not in around
            )
            if is_unrelated or not any(root.glob(log)):
                continue
            if log != _DELTA_LOG or not _was_only_added_to(root):
                fault = "whose files may hold rows that were since removed or replaced"
                yield root, f"{root} is {kind} table, {fault}. {remedy.format(path=str(root))}"


def _was_only_added_to(table: Path) -> bool:
    """Whether Delta Lake's log added every file that is there, and removed no row."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        log = "\n".join(file.read_text("utf-8") for file in table.glob(f"{_DELTA_LOG}/*.json"))
        actions = [json.loads(line) for line in log.split("\n") if line.strip()]
        added = {table / unquote(each["add"]["path"]) for each in actions if "add" in each}
        if not any("remove" in each for each in actions):
            return added == set(visible(table, all_files(table)))
    return False


def is_unfinished(file: Path) -> bool:
    """A file that is still being written or copied, or a backup of another."""
    return bool(re.search(r"(\.(tmp|temp|partial|inprogress|_COPYING_|bak)|~)$", file.name))
