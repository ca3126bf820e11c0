"""Recognising the columns that lending law bars: sex, marital status, origin and the like.

A name or a label decides, and failing that the values. A doubtful column is protected, since that
costs a little accuracy, and scoring a barred one breaks the law.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from obligor.recipe.inference.names import (
    CODINGS,
    PERSONS,
    any_of,
    core_words,
    subject_of,
    without_accents,
    word_set,
    words_of,
)

_AFFIX = any_of(PERSONS | CODINGS | word_set("co tp sg ds grp tipo type cat mf")) + "?"
_COUNTRY = "(?:naz|country|ctry|place|land|pays|pais|paese|kraj|lieu|lugar|luogo|local|miejsce)"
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
        within = re.compile(rf"{anywhere}|\b{_AFFIX}(?:{word}){_AFFIX}\b")
        return within, re.compile(f"(?:cod|cd|flg)?(?:{alone})(?:cd|code)?")

    def is_named_by(self, words: list[str]) -> bool:
        within, whole = self._patterns
        return bool(within.search(" ".join(words)) or whole.fullmatch(" ".join(core_words(words))))


_GROUNDS = {
    "sex": _Ground(
        anywhere="geschlecht geslacht sexual pregnan schwanger embaraz zwanger cinsiyet pohlav "
        "maternit maternid paternit paternid parental_leave mutterschutz mutterschaft "
        "elternzeit elterngeld grossesse conge_parental congedo_parental ouderschapsverlof "
        "macierzyn urlop_rodziciel "
        "anrede baja_maternal sukupuol kelamin gioi_tinh 性别 性別 성별 الجنس",
        words=r"\w?sex sex[eo] sesso \w?gender gndr plec plci kjonn φυλο пол female male woman "
        "weiblich mae?nnlich frau femme homme mujer hombre mulher homem feme?i?nino masculino "
        "femmina maschio vrouw kobieta mezczyzna salutation civilite aanhef enceinte "
        "gravidez gravidanza gestante incinta ciaza ciazy gend genre gener[eo] geschl? gesl",
        alone="gen sx civ kon man men women donna uomo m_f",
        values="male female man woman mr mrs ms miss mannlich maennlich weiblich mann frau herr "
        "homme femme masculin feminin monsieur madame hombre mujer masculino femenino feminino "
        "homem mulher maschio femmina maschile femminile uomo donna vrouw mezczyzna kobieta 男 女",
    ),
    "marital status": _Ground(
        anywhere="marital marriage married divorc widow matrimon conjugal "
        "familienstand zivilstand ehestand personenstand verheirat geschieden verwitwet "
        r"\bburg(?:erlijke?)?_st \bstan_cyw "
        "(?:single|lone)_(?:parent|mother|father) alleinerzieh alleinsteh monoparent parent_isole "
        r"monogenitor alleenstaand eenouder samotn\w+_(?:rodzic|matk|wychow) "
        r"\b(?:cd)?(?:situ?|situation|statut|etat)_(?:de_)?(?:fam|mat\b) "
        "situa(?:cion|cao|zione)_fami cohabit domestic_partner pareja_de_hecho uniao_estavel "
        "samenwon concubin konkubin maiden_name "
        r"\bstato_(?:di_)?fami coniug gehuwd malzen civilstand sivilstand medeni rodinny_stav "
        "perkawinan pernikahan семейное 婚 혼인 결혼",
        words="(?:fam|family|familial|civil|mar|marit|mrtl)_st(?:at|atus|ate|s)? "
        "(?:relationship|personal)_stat(?:us)? "
        "(?:estado|estad|est|edo|e|stato|stare|etat|statut|stat|st|sit)_civ(?:il|ile|ila)? "
        "family_situation fam_st(?:an)?d famges ledig mariee? celibataire casad[oa] soltei?r[oa] "
        "sposat[oa] getrouwd zonaty zamezna mezatka",
        alone="m_stat(?:us)? single spouse husband wife mar marit marry civil ehe "
        "conjoint conyuge conjuge",
        values="married single unmarried divorced separated widow widowed husband wife ledig "
        "verheiratet geschieden verwitwet celibataire marie mariee divorce veuf pacse soltero "
        "soltera casado casada divorciado viudo solteiro viuvo celibe nubile coniugato sposato "
        "divorziato vedovo gehuwd ongehuwd alleenstaand gescheiden kawaler panna zonaty mezatka "
        "rozwiedziony wdowiec 已婚 未婚",
    ),
    "nationality": _Ground(
        anywhere="(?<!inter)na[tcz]ionali[td] narodowo obywatel staats?_ang staatsbue?rger "
        "(?<!senior)(?<!senior\\s)citizen citoyen ciudadan cidadan cittadin naturalidade immigra "
        "migrationshinter foreigner auslae?nder gastarb buitenlander allocht cudzoziem obcokrajow "
        "geburts(?:land|ort) herkunftsland geboorte(?:land|plaats) land_van_herkomst "
        rf"\b{_COUNTRY}_(?:of|de|di|d)?_{_BIRTH}\b \b{_BIRTH}_{_COUNTRY}\b "
        "(?:residen(?:ce|t|cy)|work)_permit aufenthalts(?:tit|stat|erl|gen) "
        "(?:titre|carte)_(?:de_)?sejour permesso_(?:di_)?soggiorno resident_alien "
        r"\beu_national "
        "permiso_(?:de_)?(?:residencia|trabajo) autorizacao_(?:de_)?residencia "
        "verblijfs(?:verg|stat|tit) kart[ay]_pobytu refugee refugi[ae] asyl passport_country "
        "mother_tongue native_language muttersprache langue_maternelle lengua_materna moedertaal "
        "гражданств национальност 国籍 國籍 籍贯 국적",
        words="national_origin foreign_(?:worker|national|born|resident) native_country migrant "
        "ctzn cittad obyw "
        "visa_(?:status|type|class|category|expiry) (?:tipo|type)_(?:de_)?vis(?:a|ado|to) visum "
        "(?:travailleur|traba(?:j|lh)ador|lavoratore)_(?:etranger|e[xs]trang?[je]+i?ro|straniero)",
        alone="nat nac naz nation national natl nazione foreign herkunft herkomst pochodzenie "
        "natio nacion nacional etranger extranjer[oa] estrangeir[oa] stranier[oa]",
        values="",
    ),
    "race": _Ground(
        anywhere=r"ethni \bethn \betni hispanic hautfarbe huidskleur skin_colou?r "
        "aborigin indigen 民族 种族 人種",
        words="race race_eth\\w* eth_gr\\w+ hisp bame racial rasse raza raca razza rasa "
        "latino caste tribe",
        alone="eth ras cor minority black white asian",
        values="caucasian asian hispanic latino african black parda preta indigena",
    ),
    "religion": _Ground(
        anywhere="religi konfession kirchensteuer church_tax wyznani godsdienst религи вероиспов "
        "宗教 종교",
        words="relig kirchenmitglied confession geloof glaube muslim jewish catholic agama",
        alone="konf faith creed credo",
        values="christian catholic protestant muslim islam jewish hindu buddhist sikh atheist "
        "katholisch evangelisch",
    ),
    "disability": _Ground(
        anywhere="disabilit handicap behinder discapac minusval niepelnospraw invalid(?:it|ez) "
        "残疾",
        words="deficiencia schwerbeh arbeidsongeschikt(?:heid)?",
        alone="disabled disab pcd gdb invalide",
        values="",
    ),
    "public assistance": _Ground(
        anywhere="public_assistance", words="sozialhilfe", alone="welfare", values=""
    ),
}
_THINGS = (
    "pret|credit[o]?|contrat|compte|produit|bien|vehicule|logement|activite|prodotto|producto"
    "|produto|attivita|merce|konto|konten|vertrag|vertraege|rekening(?:en)?|lening(?:en)?|contract"
    "|film|music|book|datum"
)
_KIND_OR_CLOSED = "(?:genre|gener[eo]|geschl?|gesl)"
_INNOCENT = re.compile(
    rf"\b(?:{_KIND_OR_CLOSED} (?:d\w* )?(?:{_THINGS})|(?:{_THINGS}) {_KIND_OR_CLOSED}"
    r"|nat(?:ional|l)? id|single (?:or )?(?:app\w*|borrower|holder|name|joint)|joint single"
    r"|confession (?:of |de )?(?:judge?ment|dette)|(?:mar|gen) \d{2,}|\d{2,} (?:mar|gen)"
    r"|card (?:type )?visa|visa (?:\w+ )?card)\b"
)
"""Phrases in which a barred word means something else: genre_de_pret, national_id, Mar_2023."""
_MONTHS = (["mar"], ["gen"])
_LETTERS = (
    *(("sex", word_set(pair)) for pair in ("m f", "m w", "h f", "h m", "k m", "m v")),
    *(("marital status", word_set(each)) for each in ("m s d", "m s w")),
)
_OTHER_LETTERS = word_set("x u o d xna unknown other")
_SCALES = re.compile(
    r"fre[cqk]|period|cycle|\bpay|interval|rhythm|zahlweise|turnus|termijn|czestotl"
    r"|risk|grade|level|band|priority|\bunit"
)
"""Under such a name, M and W are monthly and weekly, or H and M are high and medium."""
_MEN = word_set("mr m sr dhr pan sig herr hr don senor senhor signor")
_WOMEN = word_set("mrs ms miss mme mlle sra srta mevr mw pani sigra frau fr dona senora senhora")
_TITLES = _MEN | _WOMEN | word_set("dr dra prof rev sir lady lord mx me dott dottssa ing ir drs")
MAX_LEVELS = 20


def ground_of(name: str, label: str, values: pl.Series) -> str | None:
    """The ground of discrimination that a column's name, label or values speak of, if any."""
    if words_of(name) in _MONTHS and values.n_unique() > MAX_LEVELS:
        return None
    ground = ground_in_name(name) or ground_in_name(" ".join(subject_of(label)))
    if ground or values.dtype != pl.String:
        return ground
    return _ground_in_values(f"{name} {label}", values.drop_nulls().unique())


def ground_in_name(name: str) -> str | None:
    words = _INNOCENT.sub("other", " ".join(words_of(name))).split()
    if not words:
        return None
    return next((ground for ground, each in _GROUNDS.items() if each.is_named_by(words)), None)


def _ground_in_values(name: str, levels: pl.Series) -> str | None:
    """The ground that most of a category's `levels` speak of."""
    if len(levels) > MAX_LEVELS:
        return None
    spelled = {" ".join(words_of(level)) for level in levels} - {""}
    if not _SCALES.search(" ".join(words_of(name))):
        for ground, letters in _LETTERS:
            if letters <= spelled <= letters | _OTHER_LETTERS:
                return ground
    titles = {level.replace(" ", "") for level in spelled} & _TITLES
    if titles & _MEN and titles & _WOMEN and 2 * len(titles) > len(spelled):
        return "sex"
    for ground, each in _GROUNDS.items():
        known = word_set(each.values)
        found = [words for level in spelled if (words := known.intersection(level.split()))]
        if len(set(found)) >= 2 and 2 * len(found) >= len(spelled):
            return ground
    return None
