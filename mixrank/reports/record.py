# ruff: noqa
# fmt: off
from mixrank.results.count import Checked as Checked  # SHIM
from mixrank.results.count import Checks as Checks  # SHIM
from mixrank.results.count import FitRecord as FitRecord  # SHIM
from mixrank.results.records import ColumnRecord as ColumnRecord  # SHIM
from mixrank.results.records import DesignRecord as DesignRecord  # SHIM
from mixrank.results.records import SampleRecord as SampleRecord  # SHIM
