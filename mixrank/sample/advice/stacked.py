# MOVED mixrank.sample.advice.respondents
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.advice.respondents import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.advice.respondents')
