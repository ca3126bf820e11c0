"""Ids and sampling weights are no inputs, wherever the word stands in the name."""

import numpy as np
import pyreadstat
import pytest

import obligor
from tests.inferring import ROWS, inferred, loans_with

RNG = np.random.default_rng(0)
UNIQUE = RNG.choice(90_000, ROWS, replace=False) + 100
WEIGHTS = RNG.choice([1, 2.5, 8], ROWS)


@pytest.mark.parametrize(
    "name",
    [
        "SK_ID_CURR",
        "app_id_hash",
        "IDCLIENTE",
        "Kundennummer",
        "VERTRAGSNR",
        "num_contrato",
        "NR_KLIENTA",
        "no_dossier",
        "codice_cliente",
        "identifiant_pret",
        "klantnummer",
        "customer",
        "Contrato",
        *("acctnum", "LOANNUM", "Loan #", "numcli", "NUMCONTRATO", "CODCLI", "nrklienta", "ndg"),
        *("matricule", "folio", "expediente", "DNI", "SIREN", "NIP", "CNPJ", "national_id"),
        *("payment_id", "exposure_ref", "ORDERID"),
    ],
)
def test_an_id_is_known_by_its_name_and_its_values(name):
    assert inferred(loans_with(**{name: UNIQUE})).id == name


@pytest.mark.parametrize(
    "name",
    [
        *("DAYS_ID_PUBLISH", "ref_income_amt", "loan", "num_days_open", "valor_referencia"),
        *("months_since_id", "median_income_zip", "credito_interno", "num_transactions"),
        *("liquid", "bid", "# of cards", "dni_opoznienia"),
    ],
)
def test_a_measure_is_no_id_though_all_its_values_differ(name):
    assert name in inferred(loans_with(**{name: UNIQUE})).candidates


def test_a_named_id_is_preferred_to_the_rows_numbers():
    recipe = inferred(loans_with(**{"Unnamed: 0": np.arange(ROWS), "SK_ID_CURR": UNIQUE}))
    assert (recipe.id, recipe.ignore) == ("SK_ID_CURR", ("Unnamed: 0",))


@pytest.mark.parametrize(
    ("name", "levels", "kind"),
    [
        ("dealer_id_hash", 100, None),
        ("branch_id", 12, "category"),
        ("purpose", 11, "category"),
        ("tipo_vivienda", 4, "category"),
        ("months_in_job", 25, "number"),
        ("num_product", 5, "number"),
        *((name, 5, "category") for name in ("income_type", "tipo_renda", "CODFILIAL")),
        *((name, 25, "number") for name in ("months_at_postcode", "tipo_interes", "dauer_beruf")),
        *((name, 25, "number") for name in ("tempo_profissao", "antiguedad_vivienda")),
        *((name, 25, "number") for name in ("cost_housing", "exp_job", "paro_provincia")),
    ],
)
def test_numbers_that_only_name_something_have_no_order(name, levels, kind):
    rule = inferred(loans_with(**{name: RNG.integers(1, levels + 1, ROWS)})).columns.get(name)
    assert (rule and rule.type) == kind


@pytest.mark.parametrize(
    "name",
    [
        "weight",
        "SAMPLE_WGT_2",
        "samplingweight",
        "fnlwgt",
        "wt",
        "Gewichtung",
        "poids_sondage",
        "peso_muestral",
        "fator_expansão",
        "weegfactor",
        "waga",
        *("sampwt", "factor_expansion", "_FREQ_", "sample_factor", "ipw", "Hochrechnungsfaktor"),
    ],
)
def test_it_asks_whether_a_column_is_the_sampling_weight(name):
    with pytest.raises(obligor.DataError, match=f"--set '?weight={name}"):
        inferred(loans_with(**{name: WEIGHTS}))


@pytest.mark.parametrize(
    ("settings", "weight", "is_input"),
    [
        ({"weight": "wgt"}, "wgt", False),
        ({"ignore": "wgt"}, None, False),
        ({"columns.wgt.scored": True}, None, True),
    ],
)
def test_each_answer_settles_it(settings, weight, is_input):
    recipe = inferred(loans_with(wgt=WEIGHTS), None, settings)
    assert (recipe.weight, "wgt" in recipe.candidates) == (weight, is_input)


@pytest.mark.parametrize(
    "name",
    [
        *("vehicle_weight", "weight_kg", "weighted_rate", "monto_peso", "poids_dette"),
        *("peso_cuota", "peso_hipoteca", "wt_avg_life", "pay_freq"),
    ],
)
def test_another_kind_of_weight_is_an_input(name):
    assert name in inferred(loans_with(**{name: WEIGHTS})).candidates


def test_labels_name_the_id_and_the_weight(tmp_path):
    labels = {"v1": "Account number", "v2": "Sampling weight", "ref": "Refinanced amount"}
    frame = loans_with(v1=UNIQUE, v2=WEIGHTS, ref=UNIQUE[::-1])
    pyreadstat.write_dta(frame, path := tmp_path / "loans.dta", column_labels=labels)
    with pytest.raises(obligor.DataError, match="--set weight=v2"):
        inferred(path)
    recipe = inferred(path, {"weight": "v2"})
    assert (recipe.id, recipe.candidates) == ("v1", ("term", "ref"))
