# MOVED mixrank.sample.advice.recognition
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.advice.recognition import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.advice.recognition')
