"""What a column's name says about it, in the main languages of lending.

The word lists are in lower case and without accents, as `words_of` gives them.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import takewhile

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_A-Za-z]+")
_PLAIN_LETTERS = str.maketrans({"ł": "l", "Ł": "L", "ø": "o", "Ø": "O", "ß": "ss", "ı": "i"})


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def any_of(words: Iterable[str]) -> str:
    """A pattern that matches each of `words`."""
    return f"(?:{'|'.join(sorted(words))})"


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words_of(name: str) -> list[str]:
    """The words of SK_ID_CURR, loanAmount2, "État civil" or "Loan #"."""
    return [word.lower() for word in _WORD.findall(without_accents(name.replace("#", " nr ")))]


PERSONS = word_set(
    """
    applicant applicants appl app application borrower borr customer cust client cli clt person
    holder debtor obligor guarantor respondent coapplicant coborrower
    kunde kunden kd kn antragsteller kreditnehmer schuldner emprunteur emp empr demandeur titulaire
    tit cliente solicitante titular deudor prestatario devedor tomador proponente mutuario
    richiedente titolare intestatario debitore klant aanvrager aanvr debiteur
    klient kl klienta kredytobiorcy wnioskodawcy
    """
)
CODINGS = word_set(
    "is has flag flg fl ind indicator dummy kz code cod codigo codice cd kod id name desc group"
)
_OF = word_set("of de del du do da di des der van")
_FILLERS = PERSONS | CODINGS | _OF | word_set("main primary co joint s in at the whether la w en")
_AMOUNTS = word_set(
    """
    amount amt income inc salary balance bal value price limit principal debt exposure turnover
    revenue assets wage wages payment rate ratio cost costs expense expenses spend rent fee fees
    instalment installment savings capital kapital plafond limite montante renta
    betrag einkommen gehalt saldo umsatz kosten miete wert preis schulden ausgaben zins
    montant mnt revenu revenus salaire solde valeur prix cout loyer charges dette taux mensualite
    encours importe monto ingreso ingresos salario valor precio coste costo gasto gastos cuota deuda
    tasa alquiler renda rendimento preco custo despesa despesas divida taxa parcela prestacao
    aluguel vlr importo reddito stipendio valore prezzo spesa spese debito rata tasso affitto
    bedrag inkomen salaris waarde prijs lasten huur schuld rente
    kwota dochod wynagrodzenie wartosc cena koszt koszty wydatki czynsz
    """
)
_COUNTS = word_set(
    """
    age days months mths years yrs weeks count cnt time since length duration tenure seniority dpd
    alter tage monate jahre anzahl anz dauer seit jours mois annees ans duree anciennete nb depuis
    edad dias meses anos tiempo antiguedad duracion plazo cantidad idade tempo prazo antiguidade
    quantidade qtd qtde eta giorni mesi anni durata anzianita leeftijd dagen maanden jaren aantal
    duur looptijd wiek dni miesiecy lat lata liczba ilosc staz okres czas
    """
)
"""Counts and durations, which are never negative."""
_MEASURES = _COUNTS | word_set(
    """
    diff score rating avg average mean median total sum max min pct percent share distance
    population density unemployment gdp size hours surface superficie
    anteil moyenne moyen promedio media porcentaje puntaje percentual punteggio gemiddeld srednia
    """
)
_QUANTITIES = _AMOUNTS | _MEASURES
COUNTERS = word_set("no nr nro nbr num number index numero nummer numer n seq serial")
_NO_QUANTITY = re.compile(
    r"\b(?!since )\w+ (?:id|uuid|guid|code|cd|type)$"
    r"|\b(?:payment|debt|exposure|limit) (?:ref|reference|key|no|nr|num|number)$"
    r"|^(?:type|tipo|typ|rodzaj|soort|cod|codigo|codice|kod) (?:d\w )?(?!de )\w+"
)
"""payment_id, income_type and tipo_renda, in which an amount only says whose id or type it is."""
_WORDED_QUANTITY = re.compile(
    rf"^{any_of(COUNTERS)} (?:of (?!the )|.*(?:\w\w[^\Wsu]s|zioni|[^ ]ti)$)"
    r"|\w{4}[^\Wsu]s (?:n|num|number)$|^tipo (?:de )?(?:interes|cambio|nominal)"
    r"|\w(?:dauer|kosten|betrag|einkommen|jahre|duur|lasten|bedrag|inkomen)\b"
)
"""num_transactions, "No. of cards", tipo_interes and Wohndauer."""
_CLAUSE_END = re.compile(
    r"[,;(\[]|\. | (?:by|for|with|without|per|on|in|at|to|if|as|when|that|which|from|regardless"
    r"|including|excluding|incl|excl|adjusted|not|nach|ohne|mit|für|bei|par|pour|avec|sans|selon"
    r"|hors|por|para|con|sin|según|com|sem|senza|voor|met|zonder|według|bez|dla)(?= )",
    re.IGNORECASE,
)
_AGES = word_set("age alter lebensalter edad idade eta leeftijd wiek")
_BIRTHS = word_set(
    "birth born dob yob geburtsjahr naissance nacimiento nascimento nascita urodzenia "
    "birthdate birthday dateofbirth geburtsdatum geburtstag geboortedatum"
)
_AGED_THINGS = word_set(
    "oldest newest tr trade account acct file credit loan car vehicle property building company"
)
_YEARS = word_set("years year yrs yr yy jahre jahren ans annees anos anni jaren latach")


def core_words(words: list[str]) -> list[str]:
    """The words that say what a column holds, without those that say whose it is or how coded."""
    return [word for word in words if word not in _FILLERS and not word.isdigit()]


def is_amount(words: list[str]) -> bool:
    return not _AMOUNTS.isdisjoint(words)


def is_measure(words: list[str]) -> bool:
    return not _MEASURES.isdisjoint(words)


def is_quantity(words: list[str]) -> bool:
    """Whether the name is that of an amount or a measure, whatever else it mentions."""
    name = " ".join(words)
    rest = _NO_QUANTITY.sub("", name).split()
    return not _QUANTITIES.isdisjoint(rest) or bool(_WORDED_QUANTITY.search(name))


def is_count(words: list[str]) -> bool:
    """Whether the name is that of a count or a duration, which is never negative."""
    return bool({*words} & (_COUNTS | COUNTERS))


def subject_of(label: str) -> list[str]:
    """The words of a label that say what the column is, without the rest of its description.

    "Sex of the applicant, as declared" is about sex. "Income of a married couple" is about income.
    """
    words: list[str] = []
    for clause in _CLAUSE_END.split(label):
        words += words_of(clause)
        if any(len(word) > 2 for word in core_words(words)):
            break
    head = list(takewhile(lambda word: word not in _OF, words))
    return head if is_quantity(head) else words


def is_age(words: list[str]) -> bool:
    """age_in_years and "Edad del cliente", but not age_oldest_trade."""
    rest = [word for word in core_words(words) if word not in _YEARS]
    return len(rest) == 1 and rest[0] in _AGES and "group" not in words


def may_tell_age(words: list[str]) -> bool:
    """DAYS_BIRTH and "Age Younger app" too, but not age_oldest_trade or OWN_CAR_AGE."""
    return not (_AGES | _BIRTHS).isdisjoint(words) and _AGED_THINGS.isdisjoint(words)
