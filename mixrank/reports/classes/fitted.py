# MOVED mixrank.reports.classes.cautions
# ruff: noqa
# fmt: off
import sys, importlib
from mixrank.reports.classes.cautions import *
sys.modules[__name__] = importlib.import_module('mixrank.reports.classes.cautions')
