"""The frozen option objects. They are checked when they are made."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, get_args, get_origin

from nonprobpy.arguments import check_choice, check_count, check_flag, check_keywords, check_number
from nonprobpy.errors import InputError
from nonprobpy.numerics.newton import Stopping


@dataclass(frozen=True, kw_only=True, repr=False)
class Options:
    """Keywords whose `Literal` and `bool` annotations are enforced."""

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        if args:
            raise InputError(f"{cls.__name__}() takes keywords only, as in name=value.")
        check_keywords(cls.__name__, keywords, [option.name for option in fields(cls)])
        options = super().__new__(cls)
        object.__setattr__(options, "_given", frozenset(keywords))
        return options

    def __post_init__(self) -> None:
        for option in fields(self):
            if get_origin(option.type) is Literal:
                check_choice(option.name, getattr(self, option.name), get_args(option.type))
            elif option.type is bool:
                check_flag(option.name, getattr(self, option.name))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={getattr(self, name)!r}" for name in self.changed())
        return f"{type(self).__name__}({settings})"

    @classmethod
    def read(cls, given: Any, argument: str) -> Self:
        """The options from an argument that may also be None or a dict."""
        if given is None or isinstance(given, Mapping):
            return cls(**(given or {}))
        if not isinstance(given, cls):
            raise InputError(f"{argument} takes {cls.__name__}(...), not {given!r}.")
        return given

    def changed(self) -> list[str]:
        """The keywords that differ from their defaults."""
        return [field.name for field in fields(self) if getattr(self, field.name) != field.default]

    def was_given(self, name: str) -> bool:
        """Whether the user wrote this keyword, even with its default value."""
        return name in self.__dict__["_given"]


@dataclass(frozen=True, kw_only=True, repr=False)
class ModelOptions(Options):
    """What the selection and outcome models have in common."""

    epsilon: float = 1e-8
    maxit: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("epsilon", self.epsilon, below=0.1)
        check_count("maxit", self.maxit)

    @property
    def stopping(self) -> Stopping:
        return Stopping(self.epsilon, self.maxit)


@dataclass(frozen=True, kw_only=True, repr=False)
class control_sel(ModelOptions):
    """Options of the selection model.

    Parameters
    ----------
    est_method : {"mle", "gee"}
        Pseudo maximum likelihood, or estimating equations. Population totals imply ``"gee"``.
    gee_h_fun : {1, 2}
        With 1, h = x / p: the weights reproduce the reference totals. With 2, h = x.
    epsilon : float
        The iteration ends when no linear predictor moves by more than this.
    maxit : int
        The most Newton iterations.

    Examples
    --------
    >>> control_sel(est_method="gee")
    control_sel(est_method='gee')
    """

    est_method: Literal["mle", "gee"] = "mle"
    gee_h_fun: Literal[1, 2] = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class control_out(ModelOptions):
    """Options of the outcome model.

    Parameters
    ----------
    epsilon : float
        The iteration ends when no fitted mean moves by more than this share of the target's range.
    maxit : int
        The most Newton iterations.

    Examples
    --------
    >>> control_out(maxit=200)
    control_out(maxit=200)
    """


@dataclass(frozen=True, kw_only=True, repr=False)
class control_inf(Options):
    """Options of the estimator and its variance.

    Parameters
    ----------
    var_method : {"auto", "analytic"}
        How standard errors are found.
    alpha : float
        One less the confidence level.
    bias_correction : bool
        Fit the two models of a doubly robust estimate jointly, on the union of their terms.
    denominator : {"hajek", "ht"}
        Divide each weighted sum by its weights, or by the known population size.
    mi_fpc : bool
        Let the variance of mass imputation fall as the sample nears the whole population.
    compat : {None, "nonprobsvy-0.2"}
        Give the IPW figures of the nonprobsvy preprint, which its authors have since corrected.

    Examples
    --------
    >>> control_inf(alpha=0.1)
    control_inf(alpha=0.1)
    """

    var_method: Literal["auto", "analytic"] = "auto"
    alpha: float = 0.05
    bias_correction: bool = False
    denominator: Literal["hajek", "ht"] = "hajek"
    mi_fpc: bool = False
    compat: Literal[None, "nonprobsvy-0.2"] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha, below=1)
