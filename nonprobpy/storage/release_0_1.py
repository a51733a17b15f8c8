"""The migration of what release 0.1.0 pickled.

That release pickled its internal objects, and those classes have since moved or gone. So each is
read as a `_Relic`, which has only the old attributes. Once the whole file is read, the relic of a
result or a design is put into today's stored form, and becomes the object that this describes. That
happens in place, so whatever list or object holds it needs no rebuilding.

Every attribute that is read from a relic has the release's name (commit 46d2d1b), and must not
follow later renaming.
"""

import pickle
import sys
import types
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any, ClassVar

import numpy as np

from nonprobpy.datasets.simulation import Simulation
from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.formula import parse_columns
from nonprobpy.numerics.links import LINKS
from nonprobpy.selection.groups.tree import Tree
from nonprobpy.selection.link_functions import PropensityFunctions
from nonprobpy.support.stored_form import Form, public, restore

_Recipe = list[tuple[str, dict[str, Any]]]

# Methods and options hold only their arguments, so today's classes can take their old state.
_PUBLIC_CLASSES = {
    "control": ("control_sel", "control_out", "control_inf"),
    "errors": ("NonprobError", "InputError", "ConvergenceError", "NonprobWarning"),
    "outcome.multilevel": ("Multilevel",),
    "selection.alp": ("ALP", "ValliantDever"),
    "selection.calibration": ("Calibration",),
    "selection.frank": ("Frank",),
    "selection.groups": ("Groups",),
    "selection.kim_wang": ("KimWang",),
    "selection.nonignorable.empirical": ("EmpiricalLikelihood",),
    "selection.nonignorable.imputed": ("ImputedMembership",),
    "selection.nonignorable.parametric": ("SampleLikelihood",),
    "selection.pseudo_methods": ("ElliottValliant", "LSW"),
    "selection.rebalance": ("Rebalance",),
    "selection.tree": ("Tree",),
}
_OTHER_LASTING_CLASSES = {
    "Simulation": Simulation,
    "PropensityFunctions": PropensityFunctions,
    "Logit": type(LINKS["logit"]),
    "Probit": type(LINKS["probit"]),
    "CLogLog": type(LINKS["cloglog"]),
}
_DESIGN_CLASSES = {
    "design.taylor": "TaylorDesign",
    "design.census": "Census",
    "design.supplied": "SuppliedDesign",
    "design.calibrated": "CalibratedDesign",
    "design.replicate_design": "ReplicatedDesign",
}


class _Relic:
    """An object of the release. Each old class gets a subclass with its name."""

    old_name: ClassVar[str]

    def __new__(cls, *fields: Any) -> "_Relic":
        return super().__new__(cls)  # A named tuple brings its fields, which nothing needs.

    def __repr__(self) -> str:
        return f"<a {self.old_name} that could not be loaded>"


class MigratingUnpickler(pickle.Unpickler):
    """Reads any pickle. Today's name no module inside the package, so they pass unchanged."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._old_classes: dict[str, type[_Relic]] = {}
        self._relics: list[_Relic] = []
        self.has_pickled_frames = False

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in (("builtins", "getattr"), ("__builtin__", "getattr")):
            return self._attribute  # Early protocols name a method in this way.
        if not module.startswith("nonprobpy."):
            self.has_pickled_frames |= module.startswith(("pandas.", "numpy."))
            return super().find_class(module, name)
        if name in _PUBLIC_CLASSES.get(module.removeprefix("nonprobpy."), ()):
            return public(name)
        return _OTHER_LASTING_CLASSES.get(name) or self._old_class(name.rsplit(".", 1)[-1])

    def _attribute(self, owner: Any, name: str) -> Any:
        is_old = issubclass(owner if isinstance(owner, type) else type(owner), _Relic)
        return self._old_class(name) if is_old else getattr(owner, name)

    def _old_class(self, name: str) -> type[_Relic]:
        def take_state(relic: _Relic, state: Any) -> None:
            vars(relic).update(state)
            self._relics.append(relic)

        if name not in self._old_classes:
            members = {"old_name": name, "__setstate__": take_state}
            self._old_classes[name] = type(name, (_Relic,), members)
        return self._old_classes[name]

    def load(self) -> Any:
        loaded = super().load()
        forms = [(relic, form) for relic in self._relics if (form := _stored_form(relic))]
        for relic, form in forms:
            _become(relic, restore({"format": 1, "version": "0.1.0"} | form))
        if lost := {"ModelView", "Report"} & self._old_classes.keys():
            warn(
                f"The file holds a {min(lost)}, which is no stored format and was not loaded. Ask "
                "the loaded result for its models or its summary again."
            )
        return loaded


def _become(relic: _Relic, modern: Any) -> None:
    relic.__class__, relic.__dict__ = type(modern), vars(modern)


def _stored_form(old: Any) -> Form | None:
    """None for an object that only served a result or a design."""
    if old.old_name in _DESIGN_CLASSES.values():
        has_replicates = "_own_replicates" in vars(old)
        contents = {"weights": old._weights, "has_replicates": has_replicates}
        return {"kind": "design", "recipe": _design_recipe(old)} | contents
    if old.old_name in ("NonprobResult", "MatrixResult"):
        kind = "result" if old.old_name == "NonprobResult" else "matrix result"
        contents = {"seed": old._plan.seed, "figures": _figures(old)}
        return {"kind": kind, "recipe": _result_recipe(old)} | contents
    if old.old_name == "Comparison":  # Its results come earlier in the file, so they are ready.
        return {"kind": "call", "name": "compare", "arguments": {"fits": old._fits}}
    if old.old_name == "Sensitivity":
        contents = {"coefficient": old._coefficient, "table": old.table, "naive": old._naive}
        return {"kind": "sensitivity"} | contents
    return None


# Results kept their call, so that part is copied.


def _result_recipe(old: Any) -> _Recipe:
    arguments = dict(old._call.arguments)
    if isinstance(arguments.get("target"), str):
        try:
            parse_columns(arguments["target"], "target", list(map(str, arguments["data"])))
        except InputError:  # Such as "a - b", of which the release estimated a.
            arguments["target"] = " + ".join(map(_written, old._plan.targets))
    if tree := _tree_in(arguments.get("method_selection")):  # The release had no guarded tree.
        arguments["method_selection"] = replace(tree, guarded=False)
    steps = [(step.function.old_name, step.arguments) for step in old._call.later]
    return [("nonprob", arguments), *steps]


def _tree_in(method_selection: Any) -> Tree | None:
    """The tree that the argument asks for, if it asks for one."""
    if isinstance(method_selection, str):
        return Tree() if method_selection == "cart" else None
    return method_selection if type(method_selection) is Tree else None


def _figures(old: Any) -> dict[str, Any]:
    """The labels were computed when a result was printed, so they are not there."""
    errors = np.sqrt(np.diag(old._covariance.total))
    return {
        "targets": list(map(_target_figures, old._names, old._means, errors, old._estimators)),
        "covariance": vars(old._covariance),
        "replicates": old._replicates,
        "alpha": old._plan.inference.alpha,
        "has_errors": old._plan.se,
        "setting": {},
        "warnings": tuple(old._warnings),
    }


def _target_figures(name: str, mean: float, error: float, estimator: Any) -> dict[str, Any]:
    target, model = estimator.target, estimator.outcome
    is_multilevel = estimator.selection is None and model.old_name == "MultilevelFit"
    has_logit_interval = is_multilevel and model.task.family.old_name != "Gaussian"
    return {
        "name": name,
        "variable": name if target.level is None else name.removesuffix(f"[{target.level}]"),
        "estimate": {
            "value": float(mean),
            "error": float(error),
            "rule": "normal",
            "small_sample": None,
            "share_range": {"unseen": 1.0} if has_logit_interval else None,
        },
        "naive_mean": float(np.average(target.values, weights=estimator.row_weights.nonprob)),
        "method": None,
        "missing_answers": None,
    }


# Designs kept no call, so one is made up from their structure.


def _design_recipe(old: Any) -> _Recipe:
    data = old._table.frame
    if old.old_name == "TaylorDesign":
        fields = "number", "cluster", "stratum", "sampled", "fraction", "earlier_fraction", "labels"
        stages = [{name: vars(stage)[name] for name in fields} for stage in old._stages]
        settings = {"stages": stages, "lonely_psu": old._lonely_psu}
        recipe = [("from_stages", {"data": data, "weights": old._weights} | settings)]
    elif old.old_name == "Census":
        recipe = [("census", {"data": data, "counts": old._weights})]
    elif old.old_name == "SuppliedDesign":
        replicates = old._own_replicates
        rows = {"data": data, "name": old._table.name, "weights": old._weights}
        recipe = [
            ("from_replicates", rows | _held_replicates(replicates, replicates.matrix, old._mse))
        ]
    elif old.old_name == "CalibratedDesign":
        recipe = [*_design_recipe(old._source), _calibration(old)]
    else:
        recipe = _with_replicates(old._source, old._own_replicates, old._mse)
    if "_source" in vars(old) and old._source._table is not old._table:  # From method_glm.
        recipe.append(("with_table", {"data": data}))
    return [*recipe, _rows_and_weights(old)]


def _rows_and_weights(old: Any) -> tuple[str, dict[str, Any]]:
    """`subset` and `scaled_to` changed only these two."""
    return "with_rows", {"rows": old._domain, "weights": old._weights}


def _with_replicates(source: Any, replicates: Any, mse: bool) -> _Recipe:
    if replicates.old_name == "_Recalibrated":  # Calibrating last recalibrates each replicate.
        calibrated = replicates._design
        before = calibrated._source
        if "_own_replicates" in vars(before):
            recipe = _design_recipe(before)
        else:
            recipe = _with_replicates(before, replicates._plain, mse)
        return [*recipe, _calibration(calibrated), _rows_and_weights(source)]
    if replicates.old_name == "_HalfSamples":  # Their seed was not kept.
        held = _held_replicates(replicates, _half_sample_factors(replicates), mse)
        return [*_design_recipe(source), ("with_replicates", held)]
    settings = {"type": replicates.type, "replicates": max(len(replicates.scales), 2), "mse": mse}
    seed = vars(replicates).get("_seed", 0)  # A jackknife draws nothing.
    return [*_design_recipe(source), ("as_replicate", settings | {"seed": seed, "rho": None})]


def _held_replicates(replicates: Any, factors: Any, mse: bool) -> dict[str, Any]:
    return {"type": replicates.type, "factors": factors, "scales": replicates.scales, "mse": mse}


def _half_sample_factors(old: Any) -> Any:
    """The release's: each cluster's deviation, signed by an entry of a Hadamard matrix."""
    from scipy.linalg import hadamard

    signs = hadamard(len(old.scales), dtype=np.int8)
    deviations = [
        (old._swing * deviation * signs[:, column % len(signs)])[:, cluster]
        for cluster, column, deviation in old._parts
    ]
    return np.maximum(1 + np.sum(deviations, axis=0), 0)


def _calibration(old: Any) -> tuple[str, dict[str, Any]]:
    """By each column's total, so that the weights are the stored ones however margins are read."""
    covariates, distance = old._calibrator.covariates, old._calibrator.distance
    size = float(old._old.reference[0])
    columns = zip(covariates.encoding.columns, covariates.population_means, strict=True)
    totals = {"(Intercept)": size} | {column.name: size * mean for column, mean in columns}
    terms = [":".join(map(_written, term)) for term in covariates.formula.written]
    return "calibrate", {
        "formula": " + ".join(["1" if covariates.formula.intercept else "0", *terms]),
        "pop_totals": totals,
        "distance": distance.name,
        "bounds": (distance.lower, distance.upper),
    }


def _written(node: Any) -> str:
    """A node of the release's syntax tree, as text."""
    if node.old_name == "Name":
        return f"`{node.name}`"
    if node.old_name == "Constant":
        return _literal(node.value)
    if node.old_name == "Prefix":
        return f"{node.operator}{_written(node.operand)}"
    if node.old_name == "Chain":
        first, *rest = map(_written, node.operands)
        return first + "".join(f" {op} {x}" for op, x in zip(node.operators, rest, strict=True))
    keywords = (f"{key} = {_written(value)}" for key, value in node.keywords)
    return f"{node.function}({', '.join([*map(_written, node.arguments), *keywords])})"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return "Inf" if value == np.inf else repr(value)


# Plain `pickle.load` cannot migrate. It is stopped at the first old class of a result or a design.


def _signpost(module_name: str, classes: tuple[str, ...], resolve: Callable[[str], Any]) -> None:
    """Make a module of the release answer for some classes, whether or not it still exists."""
    module = sys.modules.setdefault(f"nonprobpy.{module_name}", types.ModuleType(module_name))

    def missing_attribute(name: str) -> Any:
        if name in classes:
            return resolve(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = missing_attribute


def _refuse(name: str) -> None:
    raise InputError(
        "This was pickled by nonprobpy 0.1.0, whose form pickle.load cannot read any more. Open "
        "the file with npp.load(path), which converts it."
    )


def put_up_signposts() -> None:
    """Call this once every module of the package is imported."""
    for module_name, classes in _PUBLIC_CLASSES.items():
        _signpost(module_name, classes, public)
    for module_name, design_class in _DESIGN_CLASSES.items():
        _signpost(module_name, (design_class,), _refuse)
    _signpost("results.call", ("Call",), _refuse)  # The first attribute of every result.
