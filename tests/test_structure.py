"""Which way the imports point, and which names are public. Every public name is kept for good."""

import ast
import dataclasses
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import nonprobpy as npp
from nonprobpy.analysis.regression import Regression
from nonprobpy.banner import Crosstab
from nonprobpy.datasets.simulation import Simulation
from nonprobpy.design.public import ReplicateDesign
from nonprobpy.results.comparison import Comparison
from nonprobpy.results.model_view import ModelView
from nonprobpy.results.sensitivity import PatternMixtureRange, Sensitivity, TippingPoint
from nonprobpy.selection.link_functions import PropensityFunctions

PACKAGE = Path(npp.__file__).parent
# A part may import only from those before it.
LAYERS = """
    errors support numerics intervals formulas lazy_frames files banner margins covariates models
    analysis design datasets samples control outcome selection estimators planning variance
    fitting results api matrix_methods storage __init__ cli __main__
""".split()  # noqa: SIM905
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}
# The migration reads the private attributes of the release's objects, not of today's.
READS_OLD_OBJECTS = "nonprobpy.storage.release_0_1"


def part_of(module):
    return module.split(".")[1]


def imported_modules(tree):
    """Also those imported inside functions or for type checking."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Write imports in full."
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for name in (name for name in names if name.split(".")[0] == "nonprobpy"):
            owner = name.rpartition(".")[0]
            candidates = name, f"{name}.__init__", owner, f"{owner}.__init__"
            yield next(candidate for candidate in candidates if candidate in TREES)


def circle_in(trees):
    graph = {module: set(imported_modules(tree)) for module, tree in trees.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            yield from [node.attr] if isinstance(node.ctx, ast.Store) else []


def foreign_private_names(trees):
    """Private names that a part imports from another, or uses without defining them."""
    defined = {}
    for module, tree in trees.items():
        defined.setdefault(part_of(module), set()).update(private_names_defined(tree))
    for module, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and is_private(node.attr):
                is_standard = ast.unparse(node) == "sys._getframe"
                if node.attr not in defined[part_of(module)] and not is_standard:
                    yield f"{module}: {ast.unparse(node)}"
            elif isinstance(node, ast.ImportFrom):
                is_same_part = node.module.split(".")[:2] == module.split(".")[:2]
                for alias in node.names:
                    if is_private(alias.name) and not is_same_part:
                        yield f"{module}: {alias.name}"


def test_imports_point_downward():
    upward = [
        (module, imported)
        for module, tree in TREES.items()
        for imported in imported_modules(tree)
        if LAYERS.index(part_of(imported)) > LAYERS.index(part_of(module))
    ]
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    assert circle_in(TREES) is None
    lazy = ast.parse("def f():\n    from nonprobpy.design.public import Design")
    assert "nonprobpy.design.public" in circle_in(TREES | {"nonprobpy.design.reference": lazy})


def test_no_part_uses_the_private_names_of_another():
    trees = {module: tree for module, tree in TREES.items() if module != READS_OLD_OBJECTS}
    assert not list(foreign_private_names(trees))
    prying = ast.parse("from nonprobpy.design.public import _design\ndesign._reference")
    assert len(list(foreign_private_names(trees | {"nonprobpy.cli.prying": prying}))) == 2


def public_members():
    returned = [
        ModelView,
        Comparison,
        Crosstab,
        Sensitivity,
        TippingPoint,
        PatternMixtureRange,
        Simulation,
        PropensityFunctions,
        ReplicateDesign,
        Regression,
    ]
    things = [getattr(module, name) for module in (npp, npp.datasets) for name in module.__all__]
    for thing in [*things, *returned]:
        if inspect.ismodule(thing):
            continue
        yield pytest.param(thing, id=thing.__name__)
        for name, member in vars(thing).items() if isinstance(thing, type) else ():
            member = member.fget if isinstance(member, property) else member
            if not name.startswith("_") and inspect.isfunction(member):
                yield pytest.param(member, id=f"{thing.__name__}.{name}")


@pytest.mark.parametrize("member", list(public_members()))
def test_help_is_enough_to_use_a_public_member(member):
    """pytest runs the examples as doctests."""
    text = inspect.cleandoc(member.__doc__)
    assert "Examples\n--------\n" in text and ">>> " in text
    is_made_by_users = dataclasses.is_dataclass(member) and member is not PropensityFunctions
    if isinstance(member, type) and not is_made_by_users:
        return
    described = text.partition("Parameters\n----------\n")[2]
    for name in inspect.signature(member).parameters.keys() - {"self"}:
        assert re.search(rf"(?m)^\S*(\w+, )*\**{name}\b", described), name
    if inspect.isfunction(member) and member.__annotations__["return"] is not None:
        assert "Returns\n-------\n" in text


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


@pytest.mark.parametrize(
    "name", [n for n in npp.__all__ if dataclasses.is_dataclass(getattr(npp, n))]
)
def test_methods_and_controls_show_only_their_arguments(name):
    kind = getattr(npp, name)
    assert public(kind) <= {field.name for field in dataclasses.fields(kind)}


@pytest.mark.parametrize(
    ("kind", "members"),
    [
        (
            npp.Design,
            "as_replicate calibrate data degf mean replicate_weights save scaled_to subset "
            "to_samplics total vcov weights regress crosstab estimate contrast",
        ),
        (
            npp.NonprobResult,
            "as_design boot_sample calibrate check_balance coef confidence_interval confint "
            "diagnostics estimate extract goodness_of_fit ipw_weights measures nobs outcome output "
            "pattern_mixture tipping_point draws shift "
            "plot pop_size ps_scores save se_components selection sensitivity summary table trim "
            "update vcov weights ys_nons_pred ys_rand_pred predict_weights contrast regress "
            "crosstab report "
            "SE boot_ipw_weights call case_weights control estimator estimator_method nonprob_size "
            "pop_means pop_size_fixed pop_totals prob_size selection_formula ys_resid",
        ),
    ],
)
def test_public_members(kind, members):
    assert public(kind) == set(members.split())


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    names = [*npp.__all__, *(f"datasets.{name}" for name in npp.datasets.__all__)]
    assert [name for name in names if f":: nonprobpy.{name}\n" not in page] == ["datasets"]
