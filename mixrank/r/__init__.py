"""mixrank for R code that runs inside Python, through rpy2 (the extra `r`).

Importing this module needs neither R nor rpy2; calling its functions does.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mixrank.errors import MixRankError
from mixrank.files import r_wire as wire
from mixrank.files.r_session import interface, r_functions, sources, to_pandas
from mixrank.r import service
from mixrank.r.replies import RESULTS, for_r

__all__ = ["load", "to_pandas", "to_r"]


def load() -> None:
    """Attach the R package mixrank to the R that rpy2 runs, with this Python behind it.

    R code can then call `mixrank()` and everything else in the package. The package is built in
    R's temporary folder, so no R library is changed. It needs the R package generics.

    Examples
    --------
    >>> import mixrank.r
    >>> mixrank.r.load()  # First, because it explains an rpy2 that cannot start R.
    >>> from rpy2 import robjects
    >>> print(robjects.r("mixrank(~ ., lsat7, freq = count)"))  # doctest: +SKIP
    """
    _load_namespace(attach=True)


def to_r(value: Any) -> Any:
    """Convert results to what R's own functions give, or a frame to R's own.

    Parameters
    ----------
    value : MixRankResults, ClassResults, TransitionResults, ClassComparison or pandas.DataFrame
        A frame's index is kept as its first columns if it has a name.

    Returns
    -------
    rpy2.robjects.ListVector or rpy2.robjects.DataFrame
        R's `print`, `summary`, `plot` and the other methods work on a fit.
    """
    if not isinstance(value, (*RESULTS, pd.DataFrame)):
        raise MixRankError(
            f"A {type(value).__name__} cannot be passed to R. Give results or a pandas DataFrame."
        )
    functions, is_frame = r_functions(), isinstance(value, pd.DataFrame)
    built = functions["decode_message"](_raw(wire.encode(value if is_frame else for_r(value))))
    if not is_frame:
        _load_namespace(attach=False)
        built = functions["new_result"](built)
    from rpy2 import robjects

    return robjects.default_converter.rpy2py(built)


def _load_namespace(*, attach: bool) -> None:
    rinterface = interface()
    failure = r_functions()["load_embedded"](
        rinterface.StrSexpVector([str(sources())]),
        _transport(),
        rinterface.BoolSexpVector([attach]),
    )
    if len(failure):
        raise MixRankError(failure[0])


@cache
def _transport() -> Any:
    def respond(request: Any) -> Any:
        return _raw(service.respond(np.asarray(request)))

    return interface().rternalize(respond)


def _raw(message: bytearray) -> Any:
    return interface().ByteSexpVector.from_memoryview(memoryview(message))
