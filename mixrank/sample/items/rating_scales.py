"""Answers in words whose order is certain, such as those from "Never" to "Always".

A scale is written from low to high, with "<" between its rungs and "|" between wordings of one
rung. Labels are ordered only if each stands on a rung of its own.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cache

from mixrank.sample.advice.missing_codes import means_no_answer
from mixrank.sample.limits import MAX_SCALE_POINTS
from mixrank.sample.wording import folded

_NUMBERED = (
    re.compile(r"[(\[]?([-+]?\d{1,2})(?:$|(\s*[-–=:.)\]])\s*(?=[^\d\s])|\s+(?=[^\W\d]|\())"),
    re.compile(r".*\D\s*(?=[(\[])[(\[]([-+]?\d{1,2})([)\]])$"),
)
# By language: the ways to weaken or strengthen a pole (*), the midpoints, and pairs of poles.
_BIPOLAR = [
    (
        "slightly *|* slightly|* a little|mildly * < somewhat *|* somewhat|tend to *|rather *|"
        "fairly *|partly *|partially *|moderately *|* moderately|mostly *|quite * < * < very *|"
        "strongly *|* strongly|* a lot|highly * < extremely *|completely *|* completely|"
        "totally *|fully *|definitely *|very strongly *",
        "neutral|neither|undecided|neither {0} nor {1}|neither {1} nor {0}|neither {1} or {0}",
        "disagree/agree, dissatisfied/satisfied, unsatisfied/satisfied, unlikely/likely, "
        "unimportant/important, unhappy/happy, oppose/support, oppose/favor, oppose/favour, "
        "disapprove/approve, difficult/easy, hard/easy, bad/good, negative/positive, false/true, "
        "untrue/true, inaccurate/accurate, uncomfortable/comfortable, unsafe/safe, "
        "unhelpful/helpful, ineffective/effective, dislike/like, liberal/conservative",
    ),
    (
        "eher *|ziemlich * < * < sehr * < äußerst *|völlig *",
        "neutral|teils teils|weder noch",
        "unzufrieden/zufrieden, unwichtig/wichtig, unwahrscheinlich/wahrscheinlich, schlecht/gut",
    ),
    (
        "plutôt *|assez * < * < très *|tout à fait *|totalement *|fortement *",
        "neutre|ni {1} ni {0}|ni d'accord ni en désaccord",
        "en désaccord/d'accord, en désaccord/en accord, insatisfait/satisfait, mauvais/bon",
    ),
    (
        "algo *|parcialmente * < * < muy * < totalmente *|completamente *",
        "neutral|neutro|indiferente|regular|ni {1} ni {0}|ni {0} ni {1}",
        "en desacuerdo/de acuerdo, insatisfecho/satisfecho, malo/bueno, mala/buena",
    ),
    (
        "* parcialmente|* em parte < * < muito * < * totalmente|* plenamente|* fortemente",
        "neutro|indiferente|regular|nem {1} nem {0}|não {1} nem {0}",
        "discordo/concordo, insatisfeito/satisfeito, ruim/bom",
    ),
    (
        "abbastanza *|parzialmente * < * < molto *|fortemente * < completamente *|totalmente *",
        "neutrale|neutro|né {1} né {0}",
        "in disaccordo/d'accordo, insoddisfatto/soddisfatto",
    ),
    (
        "enigszins *|beetje * < * < zeer * < helemaal *|volledig *",
        "neutraal|niet {1} niet {0}|noch {1} noch {0}",
        "oneens/eens, mee oneens/mee eens, ontevreden/tevreden",
    ),
]
# Words that all the labels share are optional, so the first also fits "not at all ... very safe".
_SCALES = [
    "not at all|not|none < not very|not so|not too|not really|slightly|a little|a little bit|"
    "a bit|little < somewhat|some < moderately|fairly|a moderate amount < quite|quite a bit|"
    "quite a lot|mostly| < very|very much|a lot|much < extremely|completely|a great deal",
    "never|none of the time < almost never|hardly ever|very rarely < rarely|seldom|"
    "a little of the time < occasionally|once in a while < sometimes|some of the time < "
    "about half the time|fairly often < often|frequently < very often|very frequently|usually|"
    "most of the time < almost always < always|all the time|all of the time",
    "never < less often|rarely|less than once a month|less than monthly < monthly|once a month < "
    "a few times a month|several times a month < weekly|once a week < a few times a week|"
    "several times a week < almost every day|daily or almost daily < daily|every day|once a day < "
    "several times a day",
    "not at all < several days < more than half the days < nearly every day",
    "terrible|very poor|very bad < poor|bad < below average < fair|average|ok|okay|neutral|"
    "acceptable|satisfactory < above average < good < very good < excellent",
    "none < very low < low < medium|moderate|average|middle < high < very high",
    "none|absent < minimal|very mild < mild|slight < moderate < severe < very severe|extreme",
    "much worse < worse < somewhat worse|a little worse|slightly worse < same|the same|"
    "about the same|no change < somewhat better|a little better|slightly better < better < "
    "much better",
    "definitely not|definitely no < probably not|probably no < might or might not|maybe|possibly "
    "< probably|probably yes < definitely|definitely yes",
    "* überhaupt nicht zu|* gar nicht zu < * nicht zu < * eher nicht zu < teils teils|neutral|"
    "weder noch|* teilweise zu < * eher zu < * zu < * voll zu|* voll und ganz zu|* völlig zu",
    "gar nicht|überhaupt nicht < kaum|wenig < etwas|mittelmäßig < ziemlich < sehr < äußerst",
    "nie|niemals < selten < manchmal|gelegentlich < oft|häufig < sehr oft|meistens < immer",
    "pas du tout < pas < plutôt pas|peu < neutre|ni d'accord ni pas|moyennement < plutôt|assez "
    "< < très|tout à fait|beaucoup",
    "jamais < rarement < parfois|quelquefois|de temps en temps < souvent < très souvent < toujours",
    "nada < poco|pouco < algo < bastante < mucho|muy|muito",
    "nunca < casi nunca|quase nunca < rara vez|raramente < a veces|algunas veces|às vezes|"
    "ocasionalmente < a menudo|frecuentemente|frequentemente < casi siempre|quase sempre < "
    "siempre|sempre",
    "per niente|per nulla < poco < abbastanza < molto < moltissimo",
    "mai < raramente < a volte|qualche volta < spesso < sempre",
    "nooit < zelden < soms < regelmatig < vaak < altijd",
    "никогда < редко < иногда < часто < всегда",
    "совершенно не согласен|полностью не согласен < не согласен < скорее не согласен < "
    "нейтрально < скорее согласен < согласен < полностью согласен|совершенно согласен",
    "非常不同意 < 不同意 < 一般|中立 < 同意 < 非常同意",
    "非常不满意 < 不满意 < 一般 < 满意 < 非常满意",
]
_VERBS = ("stimme", "trifft")  # They stand for * in the German scale.


def scale_order(labels: Collection[str]) -> list[str] | None:
    """The labels from low to high, or None if their order is not certain."""
    if not 2 <= len(labels) <= MAX_SCALE_POINTS or any(map(means_no_answer, labels)):
        return None
    labels = list(labels)
    for ranks in _rankings(labels):
        if len(set(ranks)) == len(labels):
            return [label for _, label in sorted(zip(ranks, labels, strict=True))]
    return None


def is_on_a_scale(label: str) -> bool:
    return any(folded(label) in rungs for rungs in _rungs())


def _rankings(labels: Sequence[str]) -> Iterator[list[int]]:
    """Each way to give all the labels a rank."""
    for pattern in _NUMBERED:
        found = [match for label in labels if (match := pattern.match(label.strip()))]
        if len(found) == len(labels) and any(c.isalpha() for c in "".join(labels)):
            numbers = [int(match[1]) for match in found]
            # "1 year" is more than "6 months". Codes count up, or are set off by a sign.
            worded = [match for match in found if match[0] != match.string or match[2]]
            if max(numbers) - min(numbers) < len(labels) or all(match[2] for match in worded):
                yield numbers
    words = [folded(label).split() for label in labels]
    poles = [set(label) for label in words if label != ["neutre"]] or [set()]
    shared = set.intersection(*poles) - {"not", "very", "a"}
    for dropped in [set(), shared] if shared else [set()]:
        keys = [" ".join(word for word in label if word not in dropped) for label in words]
        for rungs in _rungs():
            if all(key in rungs and (key or dropped) for key in keys):
                yield [rungs[key] for key in keys]


@cache
def _rungs() -> list[dict[str, int]]:
    """For each scale, the rank of each wording."""
    scales = list(dict.fromkeys(s.replace("*", verb) for s in _SCALES for verb in _VERBS))
    for degrees, midpoints, pairs in _BIPOLAR:
        for low, high in (pair.split("/") for pair in pairs.split(", ")):
            below = reversed(degrees.replace("*", low).split("<"))
            above = degrees.replace("*", high)
            scales.append("<".join([*below, midpoints.format(low, high), above]))
    return [
        {folded(w): rank for rank, rung in enumerate(scale.split("<")) for w in rung.split("|")}
        for scale in scales
    ]
