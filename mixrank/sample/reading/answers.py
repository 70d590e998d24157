# MOVED mixrank.sample.answers
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.answers import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.answers')
