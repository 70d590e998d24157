# MOVED mixrank.inference.first_step
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.inference.first_step import *
sys.modules[__name__] = importlib.import_module('mixrank.inference.first_step')
