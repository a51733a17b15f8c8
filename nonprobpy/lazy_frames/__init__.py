"""Data beyond memory: a Dask frame, a polars LazyFrame, or a folder of Parquet files.

Given a cell of the model's variables, the estimates of weighting and of a GLM are linear in the
targets, and their analytic variances are quadratic. So one pass over the rows need only return each
cell's count, with the means and covariances of its targets. A few weighted rows with those moments
then stand for the cell, and are fitted like any table.

moments.py has that arithmetic, and base.py says what the engine of each library must do.
"""

import os
import sys
from pathlib import Path
from typing import Any

from nonprobpy.lazy_frames.base import Engine
from nonprobpy.lazy_frames.dask_frames import DaskEngine
from nonprobpy.lazy_frames.parquet_folder import ParquetFolder
from nonprobpy.lazy_frames.polars_frames import PolarsEngine

__all__ = ["Engine", "ParquetFolder", "engine_of"]


def engine_of(data: Any) -> Engine | None:
    """None for data in memory. Whoever has a lazy frame has imported its library."""
    if isinstance(data, Engine):
        return data
    if isinstance(data, str | os.PathLike) and data and os.path.isdir(Path(data).expanduser()):
        return ParquetFolder(Path(data).expanduser())
    if (dask := sys.modules.get("dask.dataframe")) and isinstance(data, dask.DataFrame):
        return DaskEngine(data)
    if (polars := sys.modules.get("polars")) and isinstance(data, polars.LazyFrame):
        return PolarsEngine(data)
    return None
