"""What a column's name says: that it is a survey tool's own record, or a background variable.

One such record is the status that marks previews, tests and spam. A name or a label counts as
background only if it says nothing else: "Age of respondent" does, and "People my age drink too
much" does not.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from mixrank.core.rows import Array
from mixrank.formula.names import ColumnNames
from mixrank.sample.answers import as_label
from mixrank.sample.wording import name_words, plain_words

# A cell of the last header row that Qualtrics writes.
IMPORT_ID = re.compile(r"""\{\s*["']?ImportId\b""")

# All of these match a name as `name_words` gives it.
_RECORD = re.compile(
    # Qualtrics
    r"progress|finished|duration in seconds|ip address|location (latitude|longitude|accuracy)|"
    r"distribution channel|user language|response (type|set)|external (data )?reference|"
    r"recipient (first name|last name|email)|q (recaptcha|relevant id|ballot box|total duration).*|"
    r".+ (first click|last click|page submit|click count)|(q|fl) \d+ do( .+)?|"
    # SurveyMonkey, Typeform, Prolific
    r"collector id|custom data( \d+)?|user agent|network id|session id|prolific pid|"
    # REDCap, LimeSurvey, SoSci Survey
    r"redcap .+|repeat (instrument|instance)|data access group|survey identifier|"
    r"submitdate|last ?page|start ?language|datestamp|ipaddr|refurl|interviewtime|group time \d+|"
    r"maxpage|questnnr|lastdata|time (sum|rsi)|deg time|"
    # KoboToolbox and ODK
    r"(meta )?(instance (id|name)|root uuid)|uuid|device ?id|submission (time|date)|"
    r"validation status|submitted by|submitter (id|name)|form ?(def )?version|review state|"
    r"attachments (present|expected)|"
    # The number of an imputation, from mice, SPSS, SAS and Stata
    r"imputation( number)?|mi (m|id|miss)"
)
_AS_WRITTEN = re.compile(r"\.imp|_+(status|index|tags|notes|version|duration|parent_\w+)_*")
# Questions have such names too, so they count only in a file that has other records.
_BESIDE_RECORDS = re.compile(
    r"status|start|end|today|started|seed|token|language|duration|mode|edits|name|ref|missing|"
    r"missrel|browser|os|device|platform|(.+ )?complete|.+ timestamp|time \d{3}|"
    r"e ?mail( address)?|(first|last|user|event) ?name|referr?er|time (started|taken)"
)
_SIGN = re.compile(r"(record|response) id|(start|end|recorded) date")
# Older exports of Qualtrics begin with ten records, and number them.
_NUMBERED = [f"V{number}" for number in range(1, 11)]
# These count where two of them have one prefix, as in Q9_Browser and Q9_Version.
_DEVICE = re.compile(r"(.*?) ?\b(browser|version|operating system|os|(screen )?resolution)")

TRIAL = "preview, test or spam status"
"""The reason under which trial runs are counted."""

_STATUS = re.compile(r"status|response type|distribution channel")
_TRIAL = re.compile(r"(survey )?(preview|test)|(offline survey |imported )?(preview|spam)")
# Qualtrics adds up 1 for a preview, 2 for a test, 4 for an import, 8 for spam and 16 for offline.
_TRIAL_CODES = ("1", "2", "8", "9", "12", "17")

# All of this matches plain words. After English come German, French, Spanish, Portuguese,
# Italian, Dutch and the Scandinavian languages, and then the codes of large surveys.
_ORIGIN = (
    r"races?|racial|ethnic(ity)?( origin| background)?|race ?eth(nicity|nic|n)?|hispanic"
    r"( latino)?( origin)?|latino|nationality|citizen(ship)?|native language|mother tongue|"
    r"staatsangehorigkeit|migrationshintergrund|nationalite|nacionalidade?|raza|raca|etnia|"
    r"nazionalita|cittadinanza|nationaliteit|etniciteit|ridreth|hispan|racethn|imprace"
)
_KINDS = (
    # age
    r"age|how old|birth ?(year|yr|date|cohort)?|born|yob|dob|cohort|generation|"
    r"alter|alters(gruppe|klasse)|geburtsjahr|naissance|edad|nacimiento|idade|faixa etaria|eta|"
    r"nascita|leeftijd|geboortejaar|alder|agea|yrbrn|ridage(yr|mn)|agep|ageg",
    # sex
    r"sex|gender( identity)?|sex gender|male|female|male female|sex (assigned )?birth|"
    r"geschlecht|sexe|sexo|genero|sesso|genere|geslacht|kjønn|køn|gndr|riagendr|sexvar",
    # place
    r"region|state|country( birth)?|province|county|city|residence|birth ?place|urban(icity)?|"
    r"rural|urban rural|rural urban|bundesland|wohnort|pays|departement|pais|provincia|regiao|"
    r"comunidad autonoma|regione|paese|regio|provincie|cntry|domicil|statefip",
    _ORIGIN,
    # education
    r"(edu|educ|education(al)?)( attainment| qualification)?|degree|schooling|qualification|"
    r"sch(ool)? ?(lev|level|type|grade|year)|grade level|years? (of )?school(ing)?|"
    r"(schul|aus)?bildung|(schul|bildungs)abschluss|diplome|etudes|educacion|estudios|"
    r"escolaridade?|istruzione|titolo studio|opleiding(sniveau)?|utbildning|utdanning|uddannelse|"
    r"e?isced|edulvl[ab]?|eduyrs|dmdeduc|educa|schl",
    # income and class
    r"income|salary|earnings|ses|socio ?economic( status)?|social class|"
    r"(haushalts)?(netto)?einkommen|revenus?|ingresos?|renda|reddito|inkomen|inkomst|inntekt|"
    r"hinctnta?|rincome|realr?inc|hh ?inc|fam ?inc|indhhin|indfmpir|hincp",
    # family
    r"marital( ?stat(us)?)?|married|(civil|relationship) status|(hh|household|family) ?size|"
    r"(n|num|number)( of)? ?(children|kids)|familienstand|haushaltsgrosse|etat civil|"
    r"situation (matrimoniale|familiale)|estado civil|stato civile|burgerlijke staat|"
    r"marst(at)?|marsts|maritalb|dmdmart[lz]|childs|hhmmb",
    # religion and party
    r"religion|religious (affiliation|denomination|preference)|denomination|"
    r"(political )?party( ?id| identification| affiliation)?|"
    r"konfession|religiao|religione|religie|relig|denom|rlgdnm",
    # work
    r"employ(ment|ed)?( status)?|unemployed|(work(ing)?|job|labou?r force) ?status|occupation|"
    r"profession|beruf|erwerbs(status|tatigkeit)|emploi|csp|ocupacion|profesion|"
    r"situacion laboral|profissao|ocupacao|professione|occupazione|beroep|wrkstat|empstat|mnactic",
)
_JOINED_BEFORE = r"resp(ondent)?|demo?|hh|household|fam(ily)?"
_JOINED_AFTER = r"cat(egory)?|gro?u?p|gp|band|range|level|lvl|code|rec(ode)?|years|yrs?"
_BACKGROUND = re.compile(rf"({_JOINED_BEFORE})?({'|'.join(_KINDS)})({_JOINED_AFTER})?")
# Words that may stand round those without changing what is meant.
_FILLER = re.compile(
    rf"\d+|[a-z]|{_JOINED_BEFORE}|{_JOINED_AFTER}|respondents|rs|participants?|patients?|"
    r"subjects?|students?|child|childs|mothers?|fathers?|parent(s|al)?|demog(raphics?)?|"
    r"categories|groups|bracket|class|recoded|coded|binary|dummy|(quin|quar|ter)tile|decile|"
    r"year|date|place|area|highest|completed|attained|current(ly)?|total|annual|monthly|yearly|"
    r"gross|net|personal|biological|legal|census|interview|screening|baseline|last|birthday|"
    r"what|whats|which|is|was|were|are|do|have|you|your|live|the|of|in|at|or|and|please|select|"
    r"indicate|enter|des|der|befragten|ihre?|jahren|de|du|la|le|del|di|votre|quel(le)?|est|su|"
    r"tranche|niveau|nivel|livello|grupo|annee|ano|anos|anno|hochster"
)
# What is in brackets, and whose it is, as in "Carer's age (years)".
_ASIDE = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\b\w+['’]s? ")
_SHORTEST_SCALE = 3


def is_record(name: str, names: Sequence[str]) -> bool:
    """Tell whether a column holds a program's own record. `names` are those of its table."""
    if _is_sure(name):
        return True
    if name in _NUMBERED:
        return list(names[:10]) == _NUMBERED and any(re.match(r"Q\d", other) for other in names)
    words = name_words(name)
    if device := _DEVICE.fullmatch(words):
        others = (_DEVICE.fullmatch(name_words(other)) for other in names if other != name)
        if any(other and other[1] == device[1] for other in others):
            return True
    if not _BESIDE_RECORDS.fullmatch(words):
        return False
    return sum(map(is_sign, names)) >= (1 if words.endswith(("complete", "event name")) else 2)


def is_sign(name: str) -> bool:
    """Tell whether a column's name shows that a survey tool wrote the table."""
    return _is_sure(name) or bool(_SIGN.fullmatch(name_words(name)))


def _is_sure(name: str) -> bool:
    return bool(_RECORD.fullmatch(name_words(name)) or _AS_WRITTEN.fullmatch(name))


def status_columns(names: ColumnNames, in_use: Collection[str]) -> list[str]:
    """Return the columns that mark trial runs, but none that the user gave another use."""
    free = (n for n in names.distinct if _STATUS.fullmatch(name_words(n)) and n not in in_use)
    return [name for name in free if is_record(name, names.names)]


def trial_rows(status: pd.Series, name: str) -> Array:
    """Return the (rows,) mask of the trial runs that a column marks. It may hold anything."""
    try:
        codes, values = pd.factorize(status)
    except (TypeError, ValueError, NotImplementedError):
        return np.zeros(len(status), dtype=bool)
    marks = [
        bool(_TRIAL.fullmatch(plain_words(text))) or (name == "Status" and text in _TRIAL_CODES)
        for text in map(as_label, values)
    ]
    return np.array([*marks, False])[codes]


def background_variables(names: Sequence[str], labels: Mapping[str, str]) -> list[str]:
    """Pick the names that look like age, sex and their kin, by themselves or by their labels."""
    stems = {name: re.sub(r" ?\d+", "", name_words(name)) for name in names}
    sharing = Counter(stems.values())
    # state1 to state20 are a scale, but race1 to race5 are the boxes of one question.
    return [
        name
        for name, stem in stems.items()
        if _means(name, re.compile(_ORIGIN) if sharing[stem] >= _SHORTEST_SCALE else _BACKGROUND)
        or _means(_ASIDE.sub(" ", labels.get(name, "")), _BACKGROUND)
    ]


def _means(text: str, kinds: re.Pattern[str]) -> bool:
    words = [word for word in name_words(text).split() if not word.isdecimal()]
    core = [word for word in words if not _FILLER.fullmatch(word)]
    return any(kinds.fullmatch(" ".join(some)) for some in (words, core))
