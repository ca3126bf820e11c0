"""What a column's name says about it, in the main languages of lending.

The word lists are in lower case and without accents, as `words_of` gives them.
"""

import re
import unicodedata

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_A-Za-z]+")
_PLAIN_LETTERS = str.maketrans({"ł": "l", "Ł": "L", "ø": "o", "Ø": "O", "ß": "ss", "ı": "i"})


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words_of(name: str) -> list[str]:
    """The words of SK_ID_CURR, loanAmount2 or "État civil"."""
    return [word.lower() for word in _WORD.findall(without_accents(name))]


_FILLERS = word_set(
    """
    applicant applicants appl app application borrower borr customer cust client cli person holder
    main primary co joint coapplicant s kunde kunden antragsteller emprunteur demandeur cliente
    solicitante titular richiedente klant aanvrager klient klienta kredytobiorcy
    is has flag flg fl ind indicator code cod codigo codice cd kod id name desc group
    of in at the de del du do da di des van w en
    """
)
_AMOUNTS = word_set(
    """
    amount amt income inc salary balance bal value price limit principal debt exposure turnover
    revenue assets wage wages payment rate ratio
    betrag einkommen gehalt saldo umsatz montant revenu revenus salaire solde importe monto ingreso
    ingresos salario valor renda rendimento importo reddito stipendio bedrag inkomen salaris kwota
    dochod wynagrodzenie
    """
)
_MEASURES = word_set(
    """
    age days months mths years yrs count cnt score diff time since length duration tenure rating
    alter tage monate jahre anzahl jours mois annees edad dias meses anos idade eta giorni mesi
    anni leeftijd dagen maanden jaren aantal wiek dni miesiecy lat liczba
    """
)
_IDS = word_set(
    """
    id uuid guid key pk ref reference ident identifier kennung referenz identifiant identificador
    identificacion identificacao referencia identificativo identificatie kenmerk identyfikator
    """
)
_COUNTERS = word_set("no nr nro nbr num number index numero nummer numer n seq serial")
_POSTCODES = word_set("zip zipcode postcode postal plz cep")
_CODES = word_set("code cod codigo codice kod") | _POSTCODES
_IDS_ALONE = word_set(
    """
    account contract agreement ssn iban konto vertrag compte contrat dossier cuenta contrato nif
    conta cpf conto contratto pratica rekening bsn umowa pesel
    """
)
_RUN_ON_ID = re.compile(r"^id[a-z]{3,}|(?<!pa)id$|[a-z]{3,}(nummer|nr|number|no)$")
"""IDCLIENTE, LOANID and Kundennummer, but not TOTALPAID."""
_KINDS = word_set(
    """
    purpose type category reason region state province district county city occupation profession
    sector industry channel product branch dealer segment housing job
    zweck verwendungszweck art typ kategorie bundesland beruf branche kanal produkt filiale
    objet motif categorie departement secteur canal produit agence logement
    tipo finalidad destino motivo categoria provincia ocupacion profesion producto sucursal vivienda
    finalidade regiao ocupacao profissao setor produto finalita regione professione settore canale
    prodotto doel soort regio provincie beroep kanaal cel rodzaj kategoria wojewodztwo zawod branza
    """
)
_WEIGHT = re.compile(
    r"(sampl(e|ing)|case|survey|obs|row|final|fnl|stichproben|[pfaiw])?"
    r"(weights?|wgts?|wght|wts?|gewicht(e|ung)?)|poids|pond|pondera(tion|cion|cao|dor|zione)"
    r"|peso|pesi|weging|weegfactor|wegingsfactor|waga|wagi|(hochrechnungs|gewichtungs)faktor"
    r"|expansao|fexp"
)
_OTHER_WEIGHTS = word_set(
    """
    kg kgs lb lbs tons tonnes vehicle car curb kerb body birth gross net gold cargo risk
    fahrzeug vehicule vehiculo veiculo veicolo voertuig pojazdu ryzyka riesgo risco risque rischio
    """
)
_AGES = word_set("age alter lebensalter edad idade eta leeftijd wiek")
_BIRTHS = word_set(
    "birth born dob yob geburtsjahr naissance nacimiento nascimento nascita urodzenia"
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


def is_count(words: list[str]) -> bool:
    """Whether the name is that of a count or a duration, which is never negative."""
    return bool({*words} & ((_MEASURES - {"diff", "score", "rating"}) | _COUNTERS))


def is_id(words: list[str]) -> bool:
    """loan_id, id_client and SK_ID_CURR, but not id_score or DAYS_ID_PUBLISH."""
    if {*words[-1:]} & _IDS or words in (["index"], ["row", "index"]):
        return True
    return not (_IDS.isdisjoint(words) or is_measure(words) or is_amount(words))


def may_be_id(words: list[str]) -> bool:
    """account_no, NR_KLIENTA, LOANID and customer. Only the values can tell these from counts."""
    if {*words[-1:]} & (_COUNTERS - {"index"}):
        return True
    if not words or is_measure(words) or is_amount(words) or {*words} & _POSTCODES:
        return False
    named = {*words} & (_COUNTERS | _CODES) or {*core_words(words)} <= _IDS_ALONE
    return bool(named) or any(map(_RUN_ON_ID.search, words))


def is_code(words: list[str]) -> bool:
    """zip, sic_code, COD_FILIAL and branch_id, whose numbers have no order."""
    leads = {*words[:1]} & _CODES and not (is_measure(words) or is_amount(words))
    return bool({*words[-1:]} & _CODES or leads) or is_id(words)


def is_kind(words: list[str]) -> bool:
    """purpose, loan_type and tipo_vivienda, but not months_in_job or num_product."""
    if is_measure(words) or is_amount(words) or not _COUNTERS.isdisjoint(words):
        return False
    return bool({*words[-1:]} & _KINDS or {*words[:1]} & {"type", "tipo", "typ", "rodzaj", "cel"})


def is_weight(words: list[str]) -> bool:
    """weight, SAMPLE_WGT_2 and peso_muestral, but not vehicle_weight or weighted_rate."""
    is_other = is_amount(words) or not _OTHER_WEIGHTS.isdisjoint(words)
    return not is_other and any(map(_WEIGHT.fullmatch, words))


def is_age(words: list[str]) -> bool:
    """age_in_years and "Edad del cliente", but not age_oldest_trade."""
    rest = [word for word in core_words(words) if word not in _YEARS]
    return len(rest) == 1 and rest[0] in _AGES and "group" not in words


def may_tell_age(words: list[str]) -> bool:
    """DAYS_BIRTH and "Age Younger app" too, but not age_oldest_trade or OWN_CAR_AGE."""
    return not (_AGES | _BIRTHS).isdisjoint(words) and _AGED_THINGS.isdisjoint(words)
