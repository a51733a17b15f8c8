"""Ways to predict the target, one module for each."""

from typing import Any

from nonprobpy.errors import InputError, suggestion
from nonprobpy.outcome.base import OutcomeMethod
from nonprobpy.outcome.glm import GlmMethod

_BY_NAME: dict[str, OutcomeMethod] = {"glm": GlmMethod()}


def outcome_method(given: Any) -> OutcomeMethod:
    """The method that `method_outcome=` names."""
    if not isinstance(given, str) or given not in _BY_NAME:
        raise InputError(f"method_outcome={given!r} is not valid. {suggestion(given, _BY_NAME)}")
    return _BY_NAME[given]
