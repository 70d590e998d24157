# MOVED mixrank.checks.rule
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.checks.rule import *
sys.modules[__name__] = importlib.import_module('mixrank.checks.rule')
