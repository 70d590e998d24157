# MOVED mixrank.engine.families.traits
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.engine.families.traits import *
sys.modules[__name__] = importlib.import_module('mixrank.engine.families.traits')
