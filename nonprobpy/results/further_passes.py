"""Members of a lazy fit that use other columns than the fit did.

The frame is summed again with those columns too, and the same call is fitted to the finer cells.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from nonprobpy.inputs.summed import ColumnWanted, SummedFrame, Wanted
from nonprobpy.inputs.syntax import mentioned_names

_Member = TypeVar("_Member", bound=Callable[..., Any])
_TARGETS = ("target", "over", "versus", "questions", "coefficient")
_KEYS = ("by", "within", "where", "formula")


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
