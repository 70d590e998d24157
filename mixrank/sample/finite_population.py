# MOVED mixrank.sample.survey
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.survey import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.survey')
