"""The families of items. Each claims its items in this order, and the last takes the rest."""

from mixrank.engine.families.counts import NegativeBinomialItems, ZeroInflatedItems
from mixrank.engine.families.glm import GLMS
from mixrank.engine.families.linked import Linked
from mixrank.engine.families.mixed import Mixed
from mixrank.engine.families.poisson import Poisson
from mixrank.engine.families.profiles import Factors, Profiles
from mixrank.engine.families.tables import Tables
from mixrank.engine.families.traits import Ordinal, Traits
from mixrank.engine.family import Family

__all__ = ["FAMILIES", "Factors", "Linked", "Ordinal", "Profiles", "Tables", "Traits"]

FAMILIES: tuple[type[Family], ...] = (
    Mixed,
    *GLMS.values(),
    Poisson,
    NegativeBinomialItems,
    ZeroInflatedItems,
    Factors,
    Profiles,
    Linked,
    Ordinal,
    Traits,
    Tables,
)
