# MOVED mixrank.results.naming
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.naming import *
sys.modules[__name__] = importlib.import_module('mixrank.results.naming')
