"""What a result is apart from its models: the call, the steps, the seed and the figures.

That is all that a pickle holds. A loaded result gives its figures at once, and fits its models
again when a member first needs them.

A member of a lazy fit may use other columns than the fit did. The frame is then summed again with
those too, and the same call is fitted to the finer cells.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, cast

import numpy as np

from nonprobpy.errors import InputError, NonprobError, holding_warnings, recording_warnings, warn
from nonprobpy.files.attributes import questions_of
from nonprobpy.formulas.summed import ColumnWanted, SummedFrame, Wanted
from nonprobpy.formulas.syntax import mentioned_names
from nonprobpy.results.figures import Figures
from nonprobpy.results.record import FitRecord
from nonprobpy.support.recipes import Recipe
from nonprobpy.support.stored_form import Form, public

# In standard errors. Another machine or library version should move a figure by less.
_UNNOTICEABLE = 1e-4
_Member = TypeVar("_Member", bound=Callable[..., Any])
_TARGETS = ("target", "over", "versus", "questions", "coefficient")
_KEYS = ("by", "within", "where", "formula")


@dataclass(frozen=True, eq=False)
class StoredFit:
    recipe: Recipe
    seed: int
    """The one that was used, also where the call gave none."""
    figures: Figures

    @property
    def questions(self) -> dict[str, str]:
        """The texts that the data's file had for its columns."""
        return questions_of(self.recipe.call.arguments["data"]) if self.summed is None else {}

    @property
    def summed(self) -> SummedFrame | None:
        """The cells, if the data were a lazy frame."""
        data = self.recipe.call.arguments.get("data")
        return data if isinstance(data, SummedFrame) else None

    def change_in(self, refitted: Figures) -> str | None:
        """How a refit differs from the stored figures, in words that can follow 'it now'."""
        return _first_change(self.figures, refitted)

    def take(self, indices: list[int]) -> Self:
        return replace(self, figures=self.figures.take(indices))

    def as_plain_values(self) -> Form:
        recipe, figures = self.recipe.as_plain_values(), self.figures.as_plain_values()
        return {"recipe": recipe, "seed": self.seed, "figures": figures}

    @classmethod
    def from_plain_values(cls, form: Form) -> Self:
        recipe = Recipe.from_plain_values(form["recipe"])
        return cls(recipe, form["seed"], Figures.from_plain_values(form["figures"]))

    def repeated(self, changes: dict[str, Any]) -> Any:
        """The result of the same call and steps, with some arguments changed."""
        arguments = dict(self.recipe.call.arguments)
        if "svydesign" in changes:  # R's name for design.
            arguments.pop("design", None)
        return self._after_steps(public(self.recipe.call.name)(**arguments | changes))

    def _after_steps(self, result: Any) -> Any:
        for step in self.recipe.steps:
            result = getattr(result, step.name)(**step.arguments)
        return result

    def refitted(self) -> FitRecord:
        """Fit the stored targets again, and warn if that gives other figures."""
        try:
            record = self._replayed()
        except NonprobError as error:
            raise type(error)(
                f"This member needs the stored fit's models, and this version cannot fit them: "
                f"{error} The stored figures remain; update() can change the call."
            ) from None
        if change := self.change_in(record.figures):
            with recording_warnings():
                warn(
                    f"The stored fit was fitted again, and now {change}. A method was probably "
                    "corrected; the changelog says which. output, confint(), vcov() and the like "
                    "keep the stored figures, and all other members use the new fit. update() "
                    "gives the new result."
                )
        return record

    def _replayed(self) -> FitRecord:
        call = self.recipe.call
        with holding_warnings() as raised:  # The user saw them when the fit was made.
            result = public(call.name)(**call.arguments | {"seed": self.seed})
            wanted = [at for at, name in enumerate(result) if name in self.figures.names]
            record: FitRecord = self._after_steps(result._take(wanted))._record
        warnings = tuple(dict.fromkeys(raised))
        return replace(record, figures=replace(record.figures, warnings=warnings))

    def summed_again(self, wanted: Wanted) -> tuple[Self, FitRecord]:
        """After one more pass over a lazy frame, which keeps these columns too."""
        call, summed = self.recipe.call, self.summed
        assert summed is not None
        engine = summed.engine_for(wanted)
        finer = engine.summed(summed.wanted | wanted, call.arguments.get("verbose"))
        call = replace(call, arguments=call.arguments | {"data": finer})
        stored = replace(self, recipe=replace(self.recipe, call=call))
        change: str | None = f"has {len(finer):,} rows, where it had {len(summed):,}"
        if len(finer) == len(summed):
            record = stored._replayed()
            change = self.change_in(record.figures)
        if change:
            raise InputError(
                f"The lazy frame has changed since the fit, and now {change}. Fit it again, with "
                "fit.update(data=...). If it draws random numbers, give it a seed."
            )
        return stored, record


def _first_change(stored: Figures, refitted: Figures) -> str | None:
    if stored.names != refitted.names:
        return f"has the targets {refitted.names}"
    if stored.weights and refitted.weights:
        now, then = refitted.weights.effective_size, stored.weights.effective_size
        if abs(now / then - 1) > _UNNOTICEABLE:
            return f"has an effective sample size of {now:.6g}, where {then:.6g} was stored"
    slack = _UNNOTICEABLE * np.nan_to_num(stored.errors) + 1e-7 * np.abs(stored.means) + 1e-12
    moved = np.abs(refitted.means - stored.means) > slack
    moved |= np.abs(refitted.errors - stored.errors) > slack
    for at in np.flatnonzero(moved).tolist():
        return (
            f"gives {refitted.means[at]:.6g} (se={refitted.errors[at]:.4g}) for "
            f"{stored.names[at]}, where {stored.means[at]:.6g} (se={stored.errors[at]:.4g}) was "
            "stored"
        )
    return None


def on_any_columns(member: _Member) -> _Member:
    signature = inspect.signature(member)

    @functools.wraps(member)
    def with_passes(result: Any, *args: Any, **kwargs: Any) -> Any:
        if (summed := result._stored.summed) is None:
            return member(result, *args, **kwargs)
        wanted = _named_in(signature.bind(result, *args, **kwargs).arguments, summed)
        while True:
            try:
                return member(result._with_columns(wanted), *args, **kwargs)
            except ColumnWanted as lacking:  # As the column inside a target such as log(y).
                assert wanted | lacking.wanted != wanted
                wanted |= lacking.wanted

    return cast(_Member, with_passes)


def _named_in(arguments: dict[str, Any], summed: SummedFrame) -> Wanted:
    if arguments.get("by") is not None:  # `versus` is then a level.
        arguments.pop("versus", None)
    keys, targets = (
        {name for argument in kind for name in mentioned_names(arguments.get(argument))}
        for kind in (_KEYS, _TARGETS)
    )
    return Wanted.of(keys & set(summed.names), targets & set(summed.names))
