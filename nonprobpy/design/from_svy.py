"""Designs that were described with the package svy."""

from typing import Any

import numpy as np

from nonprobpy.design.constructors import svrepdesign, svydesign
from nonprobpy.design.public import Design
from nonprobpy.design.reference import REFERENCE
from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.syntax import Name

_SVY_LONELY = {None: "fail", "center": "adjust", "scale": "average", "skip": "remove"}
_SVY_TYPES = {"Bootstrap": "bootstrap", "BRR": "BRR", "SDR": "successive-difference"}
_SVY_JACKKNIVES = {"jk1": "JK1", "jk2": "JK2", "jkn": "JKn"}


def read_design(given: Any) -> Design:
    """The design that `design=` gives."""
    if isinstance(given, Design):
        return given
    if any(
        (kind.__module__.split(".")[0], kind.__name__) == ("svy", "Sample")
        for kind in type(given).__mro__
    ):
        return _from_svy(given)
    raise InputError(
        "design must come from svydesign(), svrepdesign() or census(), or be a svy.Sample, not a "
        f"{type(given).__name__}. For a survey, use svydesign(data=survey, weights='~weight')."
    )


def _from_svy(sample: Any) -> Design:
    design, data = sample.design, Table(sample.data, REFERENCE).frame
    if (replicates := design.rep_wgts) is not None:
        jackknife = _SVY_JACKKNIVES.get(getattr(replicates, "kind", ""), "other")
        return svrepdesign(
            data=data,
            weights=[design.wgt] if design.wgt else np.ones(len(data)),
            repweights=replicates.columns_from_data(list(data.columns)),
            type=_SVY_TYPES.get(replicates.method, jackknife),
            scale=1,
            rscales=replicates.coefficients(),
        )
    rule = design.singleton and design.singleton.method
    if rule not in _SVY_LONELY:
        raise InputError(
            f"The svy.Sample handles lonely clusters by {str(rule)!r}, which has no counterpart "
            "here. Merge those strata in the data, or use 'center', 'scale' or 'skip'."
        )
    if design.wgt_adjustment and design.wgt_adjustment.kind in (
        "poststratification",
        "raking",
        "calibration",
    ):
        warn(
            "The svy.Sample's calibrated weights are taken as design weights, which tends to "
            "overstate the variance. To gain from the calibration, use design.calibrate()."
        )
    sizes = [design.pop_size] if isinstance(design.pop_size, str) else design.pop_size or []
    stages = [_crossing(design.variance_psu), _crossing(design.ssu)]
    ids = " + ".join(filter(None, stages)) if stages[0] else "1"
    return svydesign(
        f"~ {ids}",
        data=data,
        weights=design.wgt and [design.wgt],
        probs=[design.prob] if design.prob and not design.wgt else None,
        strata=design.stratum and f"~ {_crossing(design.stratum)}",
        fpc=[size for size in sizes if size] or None,
        nest=True,
        lonely_psu=_SVY_LONELY[rule],
    )


def _crossing(names: Any) -> str:
    return ":".join(
        str(Name(name)) for name in ([names] if isinstance(names, str) else names or ())
    )
