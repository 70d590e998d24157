# MOVED mixrank.reports.model_table
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.model_table import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.model_table')
