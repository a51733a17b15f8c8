"""Finds the units that are in both samples, by a column that identifies them."""

import numpy as np
import pandas as pd

from nonprobpy.covariates.base import Covariates
from nonprobpy.errors import InputError, counted, warn
from nonprobpy.formulas.frames import Table
from nonprobpy.numerics.arrays import Ints
from nonprobpy.samples.samples import Samples

_FEWEST_PAIRS = 10
_TOLERABLE_DISAGREEMENT = 0.3


def check_key(key: object) -> None:
    if not isinstance(key, str) or not key.strip("~ "):
        raise InputError(f"key must name the column that identifies a unit, not be {key!r}.")


def partners(key: str, samples: Samples) -> Ints:
    """For each reference row, the index of the non-probability row with the same key, or -1."""
    assert samples.design is not None
    nonprob_keys = _read_keys(key, samples.sources.table, samples.rows)
    reference_keys = _read_keys(key, samples.design.table, samples.reference_rows)
    if (nonprob_keys.inferred_type == "string") != (reference_keys.inferred_type == "string"):
        raise InputError(
            f"The key {key} is {nonprob_keys[0]!r} in the non-probability sample but "
            f"{reference_keys[0]!r} in the reference. Give it the same type in both."
        )
    partner = nonprob_keys.get_indexer(reference_keys)
    is_shared = partner >= 0
    nonprob_units = samples.weights.nonprob[partner[is_shared]]
    if (nonprob_units != 1).any() or (samples.reference_units[is_shared] != 1).any():
        raise InputError(
            f"The key {key} names one unit, so a row in both samples cannot have a case weight or "
            "count other than 1."
        )
    return np.asarray(partner)


def _read_keys(key: str, table: Table, rows: Ints) -> pd.Index:
    values = table.series(key if key in table.names else key.strip("~ `")).iloc[rows]
    if values.isna().any():
        raise InputError(
            f"The key {key} is missing in {counted(values.isna().sum(), 'row')} of {table.name}, "
            "so they cannot be matched. Fill it, or drop those rows."
        )
    keys = pd.Index(values.to_numpy(object)).infer_objects()
    if keys.has_duplicates:
        raise InputError(
            f"The key {key} has duplicates in {table.name}, such as "
            f"{keys[keys.duplicated()].tolist()[0]!r}. It must name each unit once."
        )
    return keys


def check_partners_agree(key: str, partner: Ints, covariates: Covariates) -> None:
    """Warn if linked rows differ in their covariates, as when each sample numbers its own rows."""
    shared = np.flatnonzero(partner >= 0)
    if len(shared) < _FEWEST_PAIRS:
        return
    in_nonprob = covariates.basis.nonprob[covariates.nonprob.cell_of_row[partner[shared]]]
    in_reference = covariates.basis.reference[covariates.reference.cell_of_row[shared]]
    disagreement = (in_nonprob - in_reference).var(axis=0).sum()
    of_random_pairs = (in_nonprob.var(axis=0) + in_reference.var(axis=0)).sum()
    if disagreement > _TOLERABLE_DISAGREEMENT * of_random_pairs + 1e-12:
        warn(
            f"Rows that share a value of {key} differ in their covariates "
            f"{disagreement / of_random_pairs:.0%} as much as random pairs would. Check that the "
            "key names the same units in both samples: wrong links bias the weights."
        )


def finds_the_overlap(key: str) -> str:
    """The assumption of every method that links the samples."""
    return f"The key {key} finds every unit that is in both samples, and links no others."
