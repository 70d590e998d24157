# MOVED mixrank.api.hierarchies
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.api.hierarchies import *
sys.modules[__name__] = importlib.import_module('mixrank.api.hierarchies')
