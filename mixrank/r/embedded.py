"""The R package inside an R that rpy2 has started."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mixrank.api.class_results import ClassResults, class_record_of
from mixrank.api.comparison_results import ClassComparison, comparison_record_of
from mixrank.api.count_results import MixRankResults, record_of
from mixrank.errors import MixRankError
from mixrank.files import r_wire as wire
from mixrank.files.r_columns import pack_frame
from mixrank.files.r_session import interface, r_functions, sources
from mixrank.r import service
from mixrank.r.fits import describe_classes, describe_comparison, describe_fit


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


def to_r(value: MixRankResults | ClassResults | ClassComparison | pd.DataFrame) -> Any:
    """Convert results to what R's own functions give, or a frame to R's own.

    Parameters
    ----------
    value : MixRankResults, ClassResults, ClassComparison or pandas.DataFrame
        A frame's index is kept as its first columns if it has a name.

    Returns
    -------
    rpy2.robjects.ListVector or rpy2.robjects.DataFrame
        R's `print`, `summary`, `plot` and the other methods work on a fit.
    """
    if isinstance(value, MixRankResults):
        _load_namespace(attach=False)
        build, content = "new_fit", describe_fit(record_of(value))
    elif isinstance(value, ClassResults):
        _load_namespace(attach=False)
        build, content = "new_classes", describe_classes(class_record_of(value))
    elif isinstance(value, ClassComparison):
        _load_namespace(attach=False)
        build, content = "new_comparison", describe_comparison(comparison_record_of(value))
    elif isinstance(value, pd.DataFrame):
        build, content = "unpack_frame", pack_frame(value)
    else:
        raise MixRankError(
            f"A {type(value).__name__} cannot be passed to R. Give results or a pandas DataFrame."
        )
    functions = r_functions()
    built = functions[build](functions["decode_message"](_raw(wire.encode(content))))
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
