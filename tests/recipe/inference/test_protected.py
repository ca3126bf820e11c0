"""Columns that the law bars are stored and never scored, whatever they are called."""

import numpy as np
import pyreadstat
import pytest

from obligor.recipe.inference.protected import ground_in_name
from tests.inferring import ROWS, inferred, loans_with

BARRED = {
    "sex": "sex, SEX_CD, CODE_GENDER, applicantGender, CUSTSEX, is_female, Geschlecht, Anrede, "
    "Sexe, genre, Género, sexo_cliente, SESSO, geslacht, Płeć, plec_klienta, 性别, Пол, Kön, "
    "personal_status_and_sex, gender_id, pregnant, genero_deudor, genre_titulaire, geschl_kn, "
    "gesl_aanvr, FLGSEX, INDSEXO, SEXTIT, maternity_leave, elternzeit",
    "marital status": "marital_status, MARITALSTATUS, MARRIAGE, married, NAME_FAMILY_STATUS, "
    "mar_stat, FamStatus, years_married, has_spouse, Familienstand, FAMSTAND, verheiratet, "
    "État civil, situation_familiale, SIT_FAM, statut matrimonial, estado_civil, EDO_CIVIL, "
    "EstCivil, stato civile, burgerlijke_staat, burg_staat, stan cywilny, 婚姻状况, is_single, "
    "st_civ, STCIV, famst, FAMSTD, single_parent, alleinerziehend, m_status",
    "nationality": "nationality, National of …, foreign_worker, citizenship, country_of_birth, "
    "BirthCountry, native-country, Staatsangehörigkeit, STAATSANGEHOERIGKEIT, Nationalité, "
    "pays de naissance, nacionalidad, país de origen, nacionalidade, cittadinanza, nazionalità, "
    "nationaliteit, geboorteland, obywatelstwo, narodowość, kraj_urodzenia, is_foreign, "
    "STAAT_ANG, nat_cd, NATCD, visa_status, Aufenthaltstitel, titre_de_séjour",
    "race": "race, applicant_race_1, derived_ethnicity, ethnie, raza, cor_raça, etnia, razza, "
    "etniciteit, rasa, caste, RACEETH, ethn",
    "religion": "religion, Konfession, religión, religião, religione, godsdienst, wyznanie",
    "disability": "disability, disabled, schwerbehindert, handicap, discapacidad, invalidità, "
    "niepełnosprawność",
}
HARMLESS = (
    "age, essex_branch, Middlesex, SALESEXP, grace_period, trace_count, foreign_currency_loan, "
    "foreign_transactions, national_insurance_paid, international_calls, minority_interest, "
    "autopay_disabled, senior_citizen, origination_channel, country_of_residence, Mittelherkunft, "
    "steigender_umsatz, genre_de_pret, single_family_home, spouse_income, family_size, status, "
    "employment_status, civil_judgments, market_value, generation, blacklist, razon_social, "
    "deficiency_balance, invalid_logins, estado, stan_konta, CNT_FAM_MEMBERS, mar_balance, "
    "national_id, Mar_2023, gen_2023, pay_m_status, etat_materiel, sit_matricula, "
    "single_applicant, confession_of_judgment, konto_geschl, has_visa_card"
)


@pytest.mark.parametrize("ground", BARRED)
def test_a_barred_column_is_known_by_its_name(ground):
    names = BARRED[ground].split(", ")
    assert {name: ground_in_name(name) for name in names} == dict.fromkeys(names, ground)


def test_a_name_that_only_resembles_one_is_not():
    assert not [name for name in HARMLESS.split(", ") if ground_in_name(name)]


@pytest.mark.parametrize(
    ("name", "levels", "is_protected"),
    [
        ("v7", ["Male", "Female"], True),
        ("v7", ["M", "F", "XNA"], True),
        ("title", ["Mr", "Mrs", "Dr"], True),
        ("status", ["ledig", "verheiratet", "geschieden", "k. A."], True),
        *(("v7", pair.split("/"), True) for pair in ("m/w/d", "H/F", "H/M", "K/M", "M/V")),
        *(("v7", pair.split("/"), True) for pair in ("Mr/Mrs/Dr/Prof/Rev", "M./Mme", "Sr./Sra.")),
        *(("v7", pair.split("/"), True) for pair in ("Dhr/Mevr", "Pan/Pani", "Sig./Sig.ra")),
        *(("v7", pair.split("/"), False) for pair in ("MS/MI/MO", "H/M/L", "Sr/Jr", "S/M/L")),
        ("Zahlweise", ["M", "W"], False),
        ("pay_frequency", ["M", "F"], False),
        ("application", ["Single", "Joint"], False),
        ("home", ["Single family", "Single wide", "Flat"], False),
        ("paint", ["black", "white", "red"], False),
    ],
)
def test_values_give_away_a_column_of_any_name(name, levels, is_protected):
    recipe = inferred(loans_with(**{name: np.resize(levels, ROWS)[::-1].tolist()[1:] + levels[:1]}))
    assert (recipe.protected == (name,)) == is_protected
    assert (name in recipe.candidates) != is_protected
    assert name in recipe.columns


@pytest.mark.parametrize(
    ("recipe", "settings", "is_scored"),
    [
        ({"columns": {"Sexo": {"type": "category"}}}, {}, False),
        ({"protected": []}, {}, False),
        ({"columns": {"Sexo": {"scored": True}}}, {}, True),
        ({"columns": {"Sexo": {"keep": True}}}, {}, False),
        ({"columns": {"Sexo": {"keep": True, "scored": True}}}, {}, True),
        (None, {"columns.sexo.scored": True}, True),
        ({"protected": ["Sexo"]}, {"columns.Sexo.scored": True}, True),
        ({"protected": ["Sexo"], "columns": {"Sexo": {"scored": True}}}, {}, False),
    ],
)
def test_only_saying_that_it_is_scored_overrules(recipe, settings, is_scored):
    found = inferred(loans_with(Sexo=np.arange(ROWS) % 3), recipe, settings)
    assert ("Sexo" in found.candidates, "Sexo" in found.protected) == (is_scored, not is_scored)


@pytest.mark.parametrize(
    ("name", "is_checked"),
    [("age_in_years", True), ("Edad del cliente", True), ("wiek", True), ("age_oldest_tr", False)],
)
def test_age_stays_an_input_under_the_age_check(name, is_checked):
    recipe = inferred(loans_with(**{name: 18 + np.arange(ROWS) % 61}))
    assert name in recipe.candidates
    assert (recipe.age and recipe.age.column) == (name if is_checked else None)


def test_a_label_counts_by_what_it_is_about(tmp_path):
    barred = [
        "Sex of the main applicant, as stated on the form",
        "Flag for female applicants",
        "Q12. Country of birth",
        "Whether the applicant is married",
    ]
    harmless = [
        "Total income of the married couple",
        "Months at the address, regardless of marital status",
        "Bureau grade (does not use race or religion)",
        "Utilisation with more weight on recent months",
    ]
    labels = {f"v{i}": label for i, label in enumerate(barred + harmless)}
    frame = loans_with(**dict.fromkeys(labels, np.arange(ROWS) % 3))
    pyreadstat.write_dta(frame, tmp_path / "loans.dta", column_labels=labels)
    assert [labels[name] for name in inferred(tmp_path / "loans.dta").protected] == barred
