# MOVED mixrank.sample.model_matrix
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.model_matrix import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.model_matrix')
