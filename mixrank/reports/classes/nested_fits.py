# MOVED mixrank.results.likelihood_ratios
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.results.likelihood_ratios import *
sys.modules[__name__] = importlib.import_module('mixrank.results.likelihood_ratios')
