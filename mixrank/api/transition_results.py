# MOVED mixrank.api.class_results
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.api.class_results import *
sys.modules[__name__] = importlib.import_module('mixrank.api.class_results')
