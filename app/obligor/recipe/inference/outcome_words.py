"""What the name, the label or a value of the outcome says about good and bad loans."""

import re

from obligor.recipe.inference.names import any_of, core_words, word_set, words_of

_BAD_WORDS = (
    r"bad|b|def|dflt|npl|npa|dpd|pd|loss|lost|fail(?:ed|ure)?|unpaid|mora|malo|mau|zly|zle|cattivo"
    r"|slecht|schlecht|mauvais|perdida"
)
_BAD_STEMS = (
    r"default|delinq|dlq|charged? ?off|writ(?:e|ten) ?off|arrear|overdue|past ?due|bankr|insolv"
    r"|foreclos|ausf[ae]ll|ausgefallen|notleidend|verzug|defaut|defaill|impay|contentieux|impag"
    r"|moros|incumpl|incumpr|castigad|inadimpl|calote|inadempi|sofferenz|wanbetal|achterstand"
    r"|niewyplacal|niesplac|zaleglos"
)
_ENDINGS = (
    r"[aeoc]?s?|e?d|e[er]s?|ing|u?en(?:t|te|cy|cia|za|z)|an(?:t|ce)|upt(?:cy)?|ure|ado|idad|ita"
    r"|imi?ento|nosc|ny|on[ya]|in"
)
_GOOD_WORDS = (
    r"(?:is)?good|g|(?:re|is|fully)?paid|repay|performing|creditworthy|solvent|settled|ok|gut"
    r"|getilgt|(?:zuruck|zurueck)?(?:be|ge)zahlt|kreditwue?rdig|bon|sain|rembourse|solvable|buen"
    r"|bueno|pagad[oa]|"
    r"bom|pago|adimplente|quitado|buono|bonis|pagato|rimborsato|goed"
    r"|afgelost|(?:terug)?betaald|dobry|splacon[ya]|(?<!ma[ul] )pagador"
)
_NOT = r"no|non|not|never|without|keine?|nicht|ohne|sans|pas|sin|nao|sem|senza|geen|niet|nie|bez"
_NONE = (
    r"zero|nil|null|cero|brak|aucun|nunca|jamais|mai|nooit|zonder|nessun[ao]?|free|libre|livre|out"
    r"|hors|fuera|fora|fuori|buiten|poza|anti"
)
_FREE = r"free|frei|vrij|less|los|loos"
_UNDONE = (
    r"cured?|avoid\w*|averted|prevented|recovered|resolved|cleared|surviv\w*|geheilt|vermieden"
    r"|evit[ae]\w*|regulari[sz]\w*|curad[oa]|recuperad[oa]|rientrat[oa]|hersteld|uzdrowion\w*"
)
_SAYS_BAD = re.compile(rf"\b(?:is|ever)?(?:{_BAD_WORDS})(?=(?:less|free)?\b)|dpd\b|{_BAD_STEMS}")
_SAYS_GOOD = re.compile(rf"\b(?:{_GOOD_WORDS})\b")
_NEGATION_BEFORE = re.compile(rf"\b(?:(?:{_NOT}|{_NONE})(?: \w+)? ?|un|on)$")
_RUN_ON_NOT = re.compile(rf"\b({_NOT})(?=\w{{3}})(?=(?:{_BAD_WORDS}|{_GOOD_WORDS})\b)")
_NEGATION_AFTER = re.compile(rf"\w*? ?(?:{_FREE})\b|\w* (?:{_NOT}|none|false|n)$")
_IS_UNDONE = re.compile(rf"\b(?:{_UNDONE})\b")
_IS_GRANTED = re.compile(r"\b(?:approved|accepted|granted|aprobado|aprovado|genehmigt|accorde)\b")
_IS_UNFINISHED = re.compile(
    r"\b(?:yet|still|being|partly|partial\w*|part|noch|teil\w*|encore|partiel\w*|aun|todavia"
    r"|parcial\w*|ainda|ancora|parzial\w*|nog|deels|jeszcze|czesciowo|to be)\b"
)
_NOT_GOOD = re.compile(rf"\b(?:{_NOT}) ?(?:fully )?(?:{_GOOD_WORDS})\b")
_FILLER = any_of(
    word_set(
        """
        is ever flag flg ind status target label outcome class event loan credit payment serious
        account went was within after next first on or plus day days month months year years mob
        yr yrs m y yn kredit zahlungs kennzeichen monate paiement mois pago meses dias mesi
        maanden betalings kredyt czy
        """
    )
)
_PLAIN_WORD = re.compile(
    rf"{_FILLER}*(?:bad|(?:{_BAD_STEMS})(?:{_ENDINGS})){_FILLER}*|(?:ever)?(?:{_BAD_WORDS})"
)
_LEGEND = re.compile(r"\b(?:y(?:es)? no?|0 1|1 0)\b")
_MEANING_OF_ONE = re.compile(
    r"\b(?:1|yes)\s*(?:[=:]|if\b)(.*?)(?:[,;)/]|\b(?:0|no)\s*[=:]|$)", re.I
)
_SCALE = re.compile(
    r"creditability|creditworthiness|(credit |loan )?(quality|standing)|bonitat|solvencia"
)


def plainly_means_bad(name: str) -> bool:
    """Whether a name is made wholly of bad words and fillers. Any other word may reverse it."""
    text = _NOT_GOOD.sub("bad", _about_one(name))
    words = core_words(re.sub(r" (?=(?:off|due)\b)| pagador\b", "", text).split())
    telling = [word for word in words if not re.fullmatch(_FILLER, word)]
    return bool(telling) and all(map(_PLAIN_WORD.fullmatch, telling))


def may_mean_good(name: str) -> bool:
    """repaid, approved, no_default, default_free, cured_default and dpd_0."""
    text = _about_one(name)
    meaning = _meaning(text)
    if meaning is None:
        return bool(_IS_GRANTED.search(text))
    return not meaning or bool(_IS_UNDONE.search(text)) or "0" in text.split()


def names_a_scale(name: str) -> bool:
    return bool(_SCALE.fullmatch(_about_one(name)))


def value_means_bad(value: str) -> bool | None:
    """None if the value is in doubt, as "Not yet paid" and "Approved" are."""
    text = " ".join(words_of(value))
    return None if _IS_UNFINISHED.search(text) or _IS_UNDONE.search(text) else _meaning(text)


def _about_one(name: str) -> str:
    """The words of a name. Of one that explains its codes, those that it gives to 1."""
    explained = _MEANING_OF_ONE.search(name)
    if explained and _meaning(text := " ".join(words_of(explained[1]))) is not None:
        return text
    return _RUN_ON_NOT.sub(r"\1 ", _LEGEND.sub("", " ".join(words_of(name))).strip())


def _meaning(text: str) -> bool | None:
    """True if the words speak of the bads, False of the goods, and None of both or neither."""
    meanings = {
        is_bad
        != bool(
            _NEGATION_BEFORE.search(text[: found.start()])
            or _NEGATION_AFTER.match(text[found.end() :])
        )
        for is_bad, says in ((True, _SAYS_BAD), (False, _SAYS_GOOD))
        if (found := says.search(text))
    }
    return meanings.pop() if len(meanings) == 1 else None
