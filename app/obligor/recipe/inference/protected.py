"""Recognising the columns that lending law bars: sex, marital status, origin and the like.

A name or a label decides, and failing that the values. A doubtful column is protected, since that
costs a little accuracy, and scoring a barred one breaks the law.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from obligor.recipe.inference.names import core_words, without_accents, word_set, words_of

_PREFIX = "(?:cust(?:omer)?|cliente?|cli|appl?(?:icant)?|borr(?:ower)?|co|code?|cd|is|tp|kunden?)?"
_SUFFIX = "(?:cd|code|flag|ind|id|type|cat|mf|cliente?|cli|cust|klienta)?"
_COUNTRY = "(?:country|ctry|place|land|pays|pais|paese|kraj|lieu|lugar|luogo|local|miejsce)"
_BIRTH = "(?:birth|born|origine?|orige[nm]|naissance|nas?cimi?ento|nascita|urodzenia|pochodzenia)"


@dataclass(frozen=True)
class _Ground:
    """A ground of discrimination. The first three fields are patterns, separated by spaces.

    In a pattern, _ stands for a break between words, which may be absent.
    """

    anywhere: str
    """Found in any part of a name."""
    words: str
    """Found as a word of a name, or run together with a usual prefix or suffix."""
    alone: str
    """Has other meanings too, so it must be all that the name says."""
    values: str
    """Words of the values. Two different ones mark a column of any name."""

    @cached_property
    def _patterns(self) -> tuple[re.Pattern[str], re.Pattern[str]]:
        anywhere, word, alone = (
            "|".join(without_accents(each).split()).replace("_", " ?")
            for each in (self.anywhere, self.words, self.alone)
        )
        return re.compile(rf"{anywhere}|\b{_PREFIX}(?:{word}){_SUFFIX}\b"), re.compile(alone)

    def is_named_by(self, words: list[str]) -> bool:
        within, whole = self._patterns
        return bool(within.search(" ".join(words)) or whole.fullmatch(" ".join(core_words(words))))


_GROUNDS = {
    "sex": _Ground(
        anywhere="geschlecht geslacht sexual pregnan schwanger embaraz zwanger cinsiyet pohlav "
        "sukupuol kelamin gioi_tinh 性别 性別 성별 الجنس",
        words=r"\w?sex sex[eo] sesso \w?gender gndr plec plci kjonn φυλο пол female male woman "
        "weiblich mae?nnlich frau femme homme mujer hombre mulher homem feme?i?nino masculino "
        "femmina maschio vrouw kobieta mezczyzna salutation anrede civilite aanhef enceinte "
        "gravidez gravidanza ciaza",
        alone="gend gen genre gener[eo] gesch geschl gesl kon man men women donna uomo m_f",
        values="male female man woman mr mrs ms miss mannlich maennlich weiblich mann frau herr "
        "homme femme masculin feminin monsieur madame hombre mujer masculino femenino feminino "
        "homem mulher maschio femmina maschile femminile uomo donna vrouw mezczyzna kobieta 男 女",
    ),
    "marital status": _Ground(
        anywhere="marital marriage married divorc widow matrimon conjugal "
        "familienstand zivilstand ehestand personenstand verheirat geschieden verwitwet "
        r"\b(?:estado|est|edo|e|stato|stare|etat|statut)_civ \bburg(?:erlijke?)?_st \bstan_cyw "
        r"\b(?:sit|situation|statut|etat)_(?:de_)?(?:fam|mat) situa(?:cion|cao|zione)_fami "
        r"\bstato_(?:di_)?fami coniug gehuwd malzen civilstand sivilstand medeni rodinny_stav "
        "perkawinan pernikahan семейное 婚 혼인 결혼",
        words="(?:fam|family|familial|civil|mar|marit|mrtl|m|relationship|personal)_stat(?:us|e)? "
        "family_situation fam_stand famges ledig mariee? celibataire casad[oa] soltei?r[oa] "
        "sposat[oa] getrouwd zonaty zamezna mezatka",
        alone="single spouse husband wife mar marit marry civil ehe conjoint conyuge conjuge",
        values="married single unmarried divorced separated widow widowed husband wife ledig "
        "verheiratet geschieden verwitwet celibataire marie mariee divorce veuf pacse soltero "
        "soltera casado casada divorciado viudo solteiro viuvo celibe nubile coniugato sposato "
        "divorziato vedovo gehuwd ongehuwd alleenstaand gescheiden kawaler panna zonaty mezatka "
        "rozwiedziony wdowiec 已婚 未婚",
    ),
    "nationality": _Ground(
        anywhere="(?<!inter)na[tcz]ionali[td] narodowo obywatel staatsang staatsbue?rger "
        "(?<!senior)(?<!senior\\s)citizen citoyen ciudadan cidadan cittadin naturalidade immigra "
        "migrationshinter foreigner auslae?nder gastarb buitenlander allocht cudzoziem obcokrajow "
        "geburts(?:land|ort) herkunftsland geboorte(?:land|plaats) land_van_herkomst "
        rf"\b{_COUNTRY}_(?:of|de|di|d)?_{_BIRTH}\b \b{_BIRTH}_{_COUNTRY}\b "
        "гражданств национальност 国籍 國籍 籍贯 국적",
        words="national_origin foreign_(?:worker|national|born|resident) native_country migrant "
        "(?:travailleur|trabajador|trabalhador|lavoratore)_(?:etranger|e[xs]trang?[je]+i?ro|straniero)",
        alone="nation national natl nazione foreign herkunft herkomst pochodzenie etranger "
        "extranjer[oa] estrangeir[oa] stranier[oa]",
        values="",
    ),
    "race": _Ground(
        anywhere=r"ethni \betni hispanic hautfarbe huidskleur skin_colou?r aborigin indigen 民族 "
        "种族 人種",
        words="race racial rasse raza raca razza rasa latino caste tribe",
        alone="ras cor minority black white asian",
        values="caucasian asian hispanic latino african black parda preta indigena",
    ),
    "religion": _Ground(
        anywhere="religi konfession kirchensteuer church_tax wyznani godsdienst религи вероиспов "
        "宗教 종교",
        words="relig confession geloof glaube muslim jewish catholic agama",
        alone="faith creed credo",
        values="christian catholic protestant muslim islam jewish hindu buddhist sikh atheist "
        "katholisch evangelisch",
    ),
    "disability": _Ground(
        anywhere="disabilit handicap behinder discapac minusval niepelnospraw invalid(?:it|ez) "
        "残疾",
        words="deficiencia",
        alone="disabled disab pcd",
        values="",
    ),
    "public assistance": _Ground(
        anywhere="public_assistance", words="sozialhilfe", alone="welfare", values=""
    ),
}
_SEX_LETTERS = word_set("m f x u o d xna unknown other")
_FREQUENCIES = word_set("freq frequency period periodicity cycle pay payment")
"""Under such a name, M and F are monthly and fortnightly."""
MAX_LEVELS = 20


def ground_in_name(name: str) -> str | None:
    """The ground of discrimination that a column's name or label speaks of, if any."""
    words = words_of(name)
    return next((ground for ground, each in _GROUNDS.items() if each.is_named_by(words)), None)


def ground_in_values(name: str, levels: pl.Series) -> str | None:
    """The ground of discrimination that most of a category's `levels` speak of, if any."""
    if len(levels) > MAX_LEVELS:
        return None
    spelled = {" ".join(words_of(level)) for level in levels}
    if {"m", "f"} <= spelled <= _SEX_LETTERS and _FREQUENCIES.isdisjoint(words_of(name)):
        return "sex"
    for ground, each in _GROUNDS.items():
        known = word_set(each.values)
        found = [words for level in spelled if (words := known.intersection(level.split()))]
        if len(set(found)) >= 2 and 2 * len(found) >= len(spelled):
            return ground
    return None
