# MOVED mixrank.engine.families.profiles
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.engine.families.profiles import *
sys.modules[__name__] = importlib.import_module('mixrank.engine.families.profiles')
