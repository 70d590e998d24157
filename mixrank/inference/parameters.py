# MOVED mixrank.engine.parameters
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.engine.parameters import *
sys.modules[__name__] = importlib.import_module('mixrank.engine.parameters')
