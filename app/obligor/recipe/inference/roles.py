"""Whether a column is named like an id, a code or a sampling weight. A quantity is none of them."""

import re
from dataclasses import dataclass

from obligor.recipe.inference.names import (
    COUNTERS,
    PERSONS,
    any_of,
    core_words,
    is_quantity,
    subject_of,
    word_set,
    words_of,
)

_IDS = word_set(
    """
    id uuid guid key pk ref reference ident identifier kennung referenz identifiant identificador
    identificacion identificacao referencia identificativo identificatie kenmerk identyfikator
    """
)
_POSTCODES = word_set("zip zipcode postcode postal plz cep")
_CODES = word_set("code cod cd codigo codice kod")
_REGISTERED = word_set(
    """
    ssn ein nino iban passport matricule siren siret nir folio expediente dni nif nie cif rut curp
    rfc cuit cuil ruc cedula matricula cpf cnpj nipc ndg matricola piva bsn kvk pesel nip regon krs
    aktenzeichen sygnatura partita
    """
)
"""Numbers that a state or a bank gives to a person, a firm or a file."""
_NUMBERED = PERSONS | word_set(
    """
    account acct acc contract agreement member case deal facility konto kto vertrag antrag compte
    cpt contrat ctr dossier dos doss cuenta cta contrato solicitud operacion conta proposta operacao
    conto contratto pratica rapporto rekening aanvraag umowa umowy wniosek wniosku rachunku
    geschaeftspartner
    """
)
"""What has an id. Such a name alone may stand for it."""
_LOANS = word_set(
    "loan ln credit kredit darlehen pret prestamo credito emprestimo prestito lening kredytu"
)
_KINDS = word_set(
    """
    purpose type category reason region state province district county city occupation profession
    sector industry channel product branch dealer segment housing job
    zweck verwendungszweck art typ kategorie bundesland beruf branche kanal produkt filiale
    objet motif categorie departement secteur canal produit agence logement
    tipo finalidad destino motivo categoria provincia ocupacion profesion producto sucursal vivienda
    finalidade regiao ocupacao profissao setor produto filial finalita regione professione settore
    canale prodotto doel soort regio provincie beroep kanaal cel rodzaj kategoria wojewodztwo zawod
    branza
    """
)
_ANY_KIND = word_set("purpose type category reason art typ kategorie categorie categoria kategoria")
_WHOSE = word_set(
    """
    home residence residential address addr property current employer employment work business
    sales origination acquisition market marketing risk car auto
    """
)
_LEADING_KINDS = word_set("type tipo typ rodzaj cel soort")
_MARK = any_of(_IDS | COUNTERS | _CODES)
_OWNER = any_of(_NUMBERED | _LOANS | _REGISTERED | word_set("ope oper exp prat fisc rec record"))
_RUN_ON_ID = re.compile(
    rf"{_MARK}{_OWNER}|{_OWNER}{_MARK}|[a-z]{{3,}}(?:nummer|nr|number)"
    r"|id(?!e[an]|le)[a-z]{3,}|(?!.*(?:val|sol|rap|gr|br|dr|v)id)[a-z]{2,}[^aou]id"
)
"""NUMCLI, acctnum, Kundennummer and ORDERID, but not interno, TOTALPAID or liquid."""
_RUN_ON_CODE = re.compile(
    rf"{any_of(_CODES)}{any_of(_KINDS)}|{any_of(_KINDS)}{any_of(_CODES | _IDS)}"
)

_SAMPLING = (
    r"samp(?:le|ling|l)?|smpl?|survey|svy|design|inclusion|selection|expansion|expansao|espansione"
    r"|raising|grossing|stichproben?|hochrechnungs?|gewichtungs|sondage|echantillon(?:nage)?"
    r"|redressement|extrapolation|muestr(?:a|al|eo)|elevacion|amostra(?:l|gem)?|riporto"
    r"|campion(?:e|ario|amento)|steekproef|ophoog|weeg|wegings|proby|losowania"
)
_OF_ROWS = (
    r"case|obs\w*|row|record|final|fnl|freq|pop|model[eo]?|fall|registro|caso|osservazione|[pfaiw]"
)
_FACTOR = r"fa[ck]?tt?or[e]?|fac|facteur|coef\w*|rate|fraction|prob\w*|taux|wspolczynnik"
_WEIGHT = r"weights?|weighting|wg?h?ts?|gewicht(?:e|ung)?|pond|pondera(?:tion|cion|cao|dor|zione)"
_WEIGHT_OR_SHARE = r"poids|peso|pesi|waga|wagi"
_ANY_WEIGHT = f"{_FACTOR}|{_WEIGHT}|{_WEIGHT_OR_SHARE}"
_SURE_WEIGHT = re.compile(
    rf"\b(?:(?:{_SAMPLING}) ?(?:{_ANY_WEIGHT})|(?:{_ANY_WEIGHT}) ?(?:d )?(?:{_SAMPLING})"
    r"|s?ipt?w|f(?:ac|actor)? ?exp|inverse prob\w*)\b|^freq$"
)
_LIKELY_WEIGHT = re.compile(
    rf"\b(?:(?:{_OF_ROWS})?(?:{_WEIGHT})(?:{_OF_ROWS})?|weging)\b"
    rf"|^(?:{_WEIGHT_OR_SHARE})(?: ?(?:{_OF_ROWS}))*$"
)
_OTHER_WEIGHTS = word_set(
    """
    kg kgs lb lbs tons tonnes vehicle car curb kerb body birth gross net gold cargo risk rwa
    fahrzeug vehicule vehiculo veiculo veicolo voertuig pojazdu ryzyka riesgo risco risque rischio
    """
)


@dataclass(frozen=True)
class NamedLike:
    id: bool = False
    """loan_id, id_client and SK_ID_CURR."""
    possible_id: bool = False
    """account_no, NUMCLI, DNI and customer. Only the values can tell these from counts."""
    code: bool = False
    """zip, sic_code, COD_FILIAL and branch_id, whose numbers have no order."""
    kind: bool = False
    """purpose, loan_type and tipo_vivienda, which are codes if they have few values."""
    weight: bool = False


def named_like(name: str, label: str = "") -> NamedLike:
    """What the name says, and the label that a SAS, Stata or SPSS file gives the column."""
    words, subject = words_of(name), subject_of(label)
    if is_quantity(subject) and "id" not in words:
        roles = []
    else:
        roles = [each for each in (words, subject) if each and not is_quantity(each)]
    is_id = any(not _IDS.isdisjoint(each) or each[-2:] == ["row", "index"] for each in roles)
    is_id = is_id or words == ["index"]
    is_weight = _is_weight(words) or _is_weight(subject)
    return NamedLike(
        id=is_id,
        possible_id=_is_registered(words) or any(map(_may_be_id, roles)),
        code=is_id or any(map(_is_code, roles)),
        kind=any(map(_is_kind, roles)),
        weight=is_weight and _OTHER_WEIGHTS.isdisjoint([*words, *subject]),
    )


def _is_registered(words: list[str]) -> bool:
    """DNI and num_dni, though dni is also Polish for days."""
    return bool(core := {*core_words(words)} - COUNTERS) and core <= _REGISTERED


def _may_be_id(words: list[str]) -> bool:
    if not _POSTCODES.isdisjoint(words):
        return False
    is_marked = {*words} & (COUNTERS | _CODES | _REGISTERED) and words[-1] != "index"
    is_owner = {*core_words(words)} <= _NUMBERED
    return bool(is_marked) or is_owner or any(map(_RUN_ON_ID.fullmatch, words))


def _is_code(words: list[str]) -> bool:
    is_marked = {words[0], words[-1]} & ((_CODES - {"cd"}) | _POSTCODES) or words[-1] == "cd"
    return bool(is_marked or _RUN_ON_CODE.fullmatch(words[-1]))


def _is_kind(words: list[str]) -> bool:
    """Anything has a type, but exp_job and paro_provincia may be measures of a job or a place."""
    if not COUNTERS.isdisjoint(words):
        return False
    is_plain = words[-1] in _KINDS and {*core_words(words)} <= _KINDS | _WHOSE | _LOANS | _NUMBERED
    return is_plain or words[-1] in _ANY_KIND or words[0] in _LEADING_KINDS


def _is_weight(words: list[str]) -> bool:
    """sample_rate, wgt and peso_final, but not wt_avg_life or peso_hipoteca."""
    core = " ".join(core_words(words))
    is_likely = _LIKELY_WEIGHT.search(core) and not is_quantity(words)
    return bool(is_likely or _SURE_WEIGHT.search(core))
