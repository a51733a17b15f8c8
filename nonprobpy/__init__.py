"""Corrected estimates and honest standard errors from non-probability samples."""

from nonprobpy import datasets
from nonprobpy.api import nonprob
from nonprobpy.control import control_inf, control_out, control_sel
from nonprobpy.design import Design, census, svrepdesign, svydesign
from nonprobpy.errors import ConvergenceError, InputError, NonprobError, NonprobWarning
from nonprobpy.files.reading import read_data
from nonprobpy.files.writing import write_data
from nonprobpy.margins.download import read_margins
from nonprobpy.matrix_methods import method_glm, method_nn, method_npar, method_pmm
from nonprobpy.outcome.multilevel import Multilevel
from nonprobpy.results.comparison import compare
from nonprobpy.results.result import NonprobResult
from nonprobpy.selection.calibration.calibration import Calibration
from nonprobpy.selection.groups.frank import Frank
from nonprobpy.selection.groups.poststratification import Groups
from nonprobpy.selection.groups.tree import Tree
from nonprobpy.selection.link_functions import method_ps
from nonprobpy.selection.nonignorable.empirical import EmpiricalLikelihood
from nonprobpy.selection.nonignorable.imputed import ImputedMembership
from nonprobpy.selection.nonignorable.parametric import SampleLikelihood
from nonprobpy.selection.propensity.alp import ALP, ValliantDever
from nonprobpy.selection.pseudo.kim_wang import KimWang
from nonprobpy.selection.pseudo.methods import LSW, ElliottValliant
from nonprobpy.selection.pseudo.rebalance import Rebalance
from nonprobpy.storage.loading import load
from nonprobpy.storage.release_0_1 import put_up_signposts as _put_up_signposts
from nonprobpy.support.stored_form import restore as _restore  # noqa: F401 (pickles name it)

__version__ = "0.2.0"

_put_up_signposts()

__all__ = [
    "ALP",
    "LSW",
    "Calibration",
    "ConvergenceError",
    "Design",
    "ElliottValliant",
    "EmpiricalLikelihood",
    "Frank",
    "Groups",
    "ImputedMembership",
    "InputError",
    "KimWang",
    "Multilevel",
    "NonprobError",
    "NonprobResult",
    "NonprobWarning",
    "Rebalance",
    "SampleLikelihood",
    "Tree",
    "ValliantDever",
    "census",
    "compare",
    "control_inf",
    "control_out",
    "control_sel",
    "datasets",
    "load",
    "method_glm",
    "method_nn",
    "method_npar",
    "method_pmm",
    "method_ps",
    "nonprob",
    "read_data",
    "read_margins",
    "svrepdesign",
    "svydesign",
    "write_data",
]
