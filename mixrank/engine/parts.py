# ruff: noqa
# fmt: off
from mixrank.engine.family import BOUNDARY_COUNT as BOUNDARY_COUNT  # SHIM
from mixrank.engine.family import STEP as STEP  # SHIM
from mixrank.engine.family import Family as Family  # SHIM
from mixrank.engine.family import Matrix as Matrix  # SHIM
from mixrank.engine.family import Statistics as Statistics  # SHIM
from mixrank.engine.family import as_matrix as as_matrix  # SHIM
from mixrank.engine.family import draw_cells as drawn_cells  # SHIM  # noqa
from mixrank.engine.family import simplex_steps as exchanges  # SHIM  # noqa
from mixrank.engine.specification import ProfileForm as Profile  # SHIM  # noqa
from mixrank.engine.specification import LinkKind as LinkKind  # SHIM
from mixrank.engine.specification import Links as Links  # SHIM
from mixrank.engine.specification import Specification as Specification  # SHIM
from mixrank.engine.structures.shares import Structure as Structure  # SHIM  # noqa
from mixrank.engine.family import _OLD_WORDS  # SHIM


class Part:  # SHIM
    def __getattr__(self, name):  # SHIM
        return object.__getattribute__(self, {v: k for k, v in _OLD_WORDS.items()}.get(name, name))  # SHIM

    size = 0  # SHIM
    unfolded = folded = staticmethod(lambda parameters: parameters)  # SHIM
    metric = unfolded  # SHIM
    second_order = staticmethod(lambda *given: given[-1])  # SHIM
