# MOVED mixrank.api.results
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.api.results import *
sys.modules[__name__] = importlib.import_module('mixrank.api.results')
