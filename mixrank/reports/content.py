# MOVED mixrank.reports.document
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.document import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.document')
