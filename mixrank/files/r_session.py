"""The R that rpy2 runs, and its data as DataFrames.

Everything goes through `rpy2.rinterface`, so the converters a user has switched on change nothing.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixrank.errors import MixRankError, warn
from mixrank.files import r_wire as wire
from mixrank.files.r_wire import unpack_sample
from mixrank.sample.frames import as_one_frame, comes_from
from mixrank.sample.keywords import DataKeywords

_NO_KEYWORDS = DataKeywords()

# Only reexports.R needs another package to be read.
_READ_SOURCES = """function(folder) {
  functions <- new.env(parent = baseenv())
  for (file in setdiff(list.files(file.path(folder, "R"), "[.]R$"), "reexports.R")) {
    sys.source(file.path(folder, "R", file), functions)
  }
  functions
}"""


def to_pandas(data: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Convert R data, keeping missing values, factors and value labels as they are.

    `mixrank.estimate` does this itself when it is given an R object.

    Parameters
    ----------
    data : rpy2 object
        A data frame, matrix, table, or design from `survey::svydesign`.

    Returns
    -------
    frame : pandas.DataFrame
        The rows. A design's variables are replaced by its weights, strata and first-stage PSUs.
    keywords : dict
        The columns of `frame` to pass as `freq`, `weights`, `strata` and `psu`.

    Warns
    -----
    MixRankWarning
        For each feature of a design that is not taken into account.
    """
    if not isinstance(data, interface().Sexp):
        raise MixRankError(
            f"The data are a {type(data).__name__}, not an R object. "
            "Give an R data frame, matrix, table or survey design."
        )
    exported = wire.decode(np.asarray(r_functions()["export_data"](data)))
    if "error" in exported:
        raise MixRankError(wire.unbox(exported["error"]))
    frame, keywords, notes = unpack_sample(exported["value"])
    for note in (*wire.unbox(exported["warnings"]), *notes):
        warn(note)
    return frame, keywords


def in_python(data: Any, keywords: DataKeywords = _NO_KEYWORDS) -> tuple[Any, DataKeywords]:
    """Turn R's data, or a list of imputed frames, into a frame. A design fills in the keywords."""
    if comes_from(data, "rpy2"):
        data, implied = to_pandas(data)
        keywords = replace(
            keywords, **{k: v for k, v in implied.items() if getattr(keywords, k) is None}
        )
    return as_one_frame(data), keywords


@cache
def interface() -> Any:
    """Start R, and return rpy2's low-level interface to it."""
    try:
        from rpy2 import rinterface

        rinterface.initr()
    # A version of rpy2 that does not match R fails with errors of many types.
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "rpy2":
            raise MixRankError(
                "mixrank.r needs rpy2, which is not installed. Install R, then mixrank's extra "
                '`r`: `pip install ".[r]"` in the checkout.'
            ) from None
        raise MixRankError(
            f"rpy2 could not start R ({error}). Check that `R` is on the PATH. If R is older "
            "than rpy2 expects, `pip install rpy2==3.5.17`, which works with R 4.2."
        ) from error
    return rinterface


def sources() -> Path:
    """Find the R package: inside a wheel, or beside the Python package in a checkout."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "r" / "r_bridge"
    return inside if inside.is_dir() else package.parent / "r_bridge"


@cache
def r_functions() -> Any:
    """Return the R package's functions, which convert data with nothing installed but R itself."""
    rinterface = interface()
    return rinterface.evalr(_READ_SOURCES)(rinterface.StrSexpVector([str(sources())]))
