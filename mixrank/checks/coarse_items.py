# MOVED mixrank.checks.answer_table
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.checks.answer_table import *
sys.modules[__name__] = importlib.import_module('mixrank.checks.answer_table')
