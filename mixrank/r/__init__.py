"""mixrank for R code that runs inside Python, through rpy2 (the extra `r`).

Importing this module needs neither R nor rpy2; calling its functions does.
"""

from mixrank.files.r_session import to_pandas
from mixrank.r.embedded import load, to_r

__all__ = ["load", "to_pandas", "to_r"]
