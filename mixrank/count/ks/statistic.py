# MOVED mixrank.count.ks.estimator
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.count.ks.estimator import *
sys.modules[__name__] = importlib.import_module('mixrank.count.ks.estimator')
