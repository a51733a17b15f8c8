"""The cells that `target=` and `by=` ask for: some numbers or answers, in some subgroups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic

import numpy as np

from nonprobpy.analysis.groups import Subgroups, crossed_variables
from nonprobpy.analysis.source import MOST_COVARIED, C, Source
from nonprobpy.errors import InputError, listing, suggestion, warn
from nonprobpy.formulas.formula import is_name_list, parse_terms, single_variables
from nonprobpy.formulas.syntax import Name
from nonprobpy.intervals import Estimates


@dataclass(frozen=True)
class Cells(Generic[C]):
    source: Source[C]
    targets: list[C]
    groups: Subgroups

    @classmethod
    def read(cls, source: Source[C], target: Any, by: Any) -> "Cells[C]":
        groups = source.groups(crossed_variables(by, source.names))
        return cls(source, read_targets(source, target), groups)

    @cached_property
    def each(self) -> list[C]:
        """Target by target, and within each, subgroup by subgroup."""
        return self.source.in_groups(self.targets, self.groups)

    @cached_property
    def labels(self) -> list[str]:
        return self.groups.labels([target.name for target in self.targets])

    def warn_of_too_few_rows(self) -> None:
        if few := [
            e for e, cell in zip(self.labels, self.each, strict=True) if not cell.is_measurable
        ]:
            warn(
                f"No standard error for {listing(few)}: a sample has at most one row or cluster "
                "there. Merge small groups, and check that both samples code them alike."
            )

    def jointly(self, cells: Sequence[C]) -> Estimates:
        """The estimates of these cells, or of their totals, with their covariance."""
        if len(cells) > MOST_COVARIED:
            raise InputError(
                f"This needs the covariance of {len(cells):,} estimates; the limit is "
                f"{MOST_COVARIED:,}. Take one target at a time, or fewer groups."
            )
        self.warn_of_too_few_rows()
        return self.source.estimates(cells, self.labels, jointly=True)

    def names(self, taken: Sequence[str], places: Any = None) -> dict[str, Any]:
        """The columns of some cells' targets and groups. A `taken` name gets the prefix by_."""
        places = range(len(self.each)) if places is None else places
        targets, groups = np.divmod(np.asarray(places, dtype=np.intp), len(self.groups.keys))
        return {"target": [self.targets[at].name for at in targets.tolist()]} | {
            f"by_{name}" if name in taken else name: column.array.take(groups)
            for name, column in self.groups.keys.items()
        }


def read_targets(source: Source[C], spec: Any, argument: str = "target") -> list[C]:
    if spec is None:
        return source.default_targets()
    names = source.table.names.including(source.target_names)
    found: list[C] = []
    for part in [[name] for name in spec] if is_name_list(spec) else [spec]:
        if answer := _one_answer(source, part[0] if is_name_list(part) else part):
            found.append(answer)
            continue
        for variable in single_variables(parse_terms(part, argument, names), argument):
            found += source.targets(variable)
    return list({target.name: target for target in found}.values())


def one_target(source: Source[C], spec: Any, argument: str) -> C:
    first, *further = read_targets(source, spec, argument)
    if further:
        raise InputError(
            f"{argument} must name one numeric column, or one answer such as {first.name!r}."
        )
    return first


def _one_answer(source: Source[C], name: Any) -> C | None:
    """A level that is named as results name it, such as 'party[Green]'."""
    columns = source.table.names
    if not isinstance(name, str) or name in columns or name in source.target_names:
        return None
    if not (parts := re.fullmatch(r"(.+?)\[.*\]", name, re.DOTALL)) or parts[1] not in columns:
        return None
    levels = {target.name: target for target in source.targets(Name(parts[1]))}
    if name not in levels:
        raise InputError(f"No row has the answer {name!r}. {suggestion(name, levels)}")
    return levels[name]
