# MOVED mixrank.checks.candidates
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.checks.candidates import *
sys.modules[__name__] = importlib.import_module('mixrank.checks.candidates')
