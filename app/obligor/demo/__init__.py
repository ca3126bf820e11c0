"""The German Credit data, and a made-up applicant who fits it. CREDIT.md names its source."""

from pathlib import Path

from obligor.resources import shipped

DATA = Path(__file__).with_name("german-credit.csv")
RECIPE = shipped("models") / "german-credit.toml"

APPLICANT = {
    "status_of_existing_checking_account": "... < 0 DM",
    "duration_in_month": 36,
    "credit_history": "existing credits paid back duly till now",
    "purpose": "car (new)",
    "credit_amount": 6500,
    "savings_account_and_bonds": "... < 100 DM",
    "present_employment_since": "1 <= ... < 4 years",
    "installment_rate_in_percentage_of_disposable_income": 3,
    "other_debtors_or_guarantors": "none",
    "present_residence_since": 2,
    "property": "real estate",
    "age_in_years": 41,
    "other_installment_plans": "none",
    "housing": "own",
    "number_of_existing_credits_at_this_bank": 1,
    "job": "skilled employee / official",
    "number_of_people_being_liable_to_provide_maintenance_for": 1,
}
