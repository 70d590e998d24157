# MOVED mixrank.sample.items.questions
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.sample.items.questions import *
sys.modules[__name__] = importlib.import_module('mixrank.sample.items.questions')
