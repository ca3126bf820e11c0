"""Kinds of fault that have been reported against other scoring tools, and the tests against each.

To run those tests alone: pytest $(python -m tests.test_known_faults)
"""

import importlib

import pytest

MODULES = {
    "awkward": "families/test_awkward_loans",  # This and the next run on every family.
    "contract": "families/test_contract",
    "applicants": "recipe/test_applicants",
    "artifact": "model/test_artifact",
    "bact": "families/test_bact",
    "binning": "features/test_binning",
    "formats": "test_stored_artifacts",
    "knn": "families/test_knn",
    "pmml": "exchange/test_pmml",
    "policy": "model/test_policy_and_reasons",
    "recipes": "recipe/test_recipes",
    "scorecard": "families/test_scorecard",
    "sql": "exchange/test_sql",
    "stability": "metrics/test_stability",
}
_TABLE = "binning the_published_table_is_what_scoring_applies_and_can_be_recomputed"
_SPECIAL = "awkward a_special_code_and_a_gap_carry_their_own_risk_and_minus_one_is_neither"
_MATCHING = "binning gaps_then_special_codes_then_intervals"
_FLAGGED = "awkward a_code_that_never_occurred_and_a_new_category_are_flagged_each_as_itself"
_COUNTED = (
    "binning a_column_with_nothing_to_split_counts_each_row_once",
    "awkward columns_with_nothing_to_bin_are_dropped_with_a_reason_and_all_counts_reconcile",
)
_CODES = "awkward codes_with_leading_zeros_are_three_levels_and_one_point_nought_is_one"

_RELOAD = "contract a_reload_in_a_new_process_changes_nothing_and_needs_no_fitting_library"
_TYPES = "awkward the_stored_types_decide_whatever_a_request_or_a_file_looks_like"

KINDS = {
    "1 a special code's WOE is shown but not applied": (_TABLE, _SPECIAL),
    "2 an interval takes in a special code": (_MATCHING, _SPECIAL),
    "3 a gap shares a bin with real values": (_MATCHING, _SPECIAL),
    "4 a declared code never occurs": (_MATCHING, _FLAGGED),
    "5 nothing is left to bin": _COUNTED,
    "6 rows are counted twice": _COUNTED,
    "7 a column of mostly zeros becomes one bin": (
        "binning a_heavily_repeated_value_gets_a_bin_of_its_own",
        "awkward a_column_that_is_mostly_zero_keeps_its_power",
    ),
    "8 an edge carries rounding noise": (
        "binning edges_are_short_decimals",
        "binning a_value_on_an_edge_belongs_above_it",
        "awkward the_printed_edges_are_short_and_are_the_applied_ones",
    ),
    "9 an export moves an edge": (
        "awkward an_edge_keeps_its_precision_in_an_artifact",
        "sql every_row_gets_the_services_answer",
        "pmml every_row_gets_the_services_answer",
    ),
    "10 a bin of one class shows no bads": (
        "awkward a_bin_of_bads_alone_shows_them_all_and_scores_short_of_certainty",
    ),
    "11 WOE cannot be worked out from the table": (
        _TABLE,
        "binning a_one_class_bin_is_finite_and_on_its_own_side",
    ),
    "12 a new category passes for a gap": ("binning the_fallback_is_the_recipes", _FLAGGED),
    "13 a code is taken for an amount": (_CODES,),
    "14 1.0 is not 1": (
        _CODES,
        "recipes the_usual_outcomes_need_no_bad_value_and_undecided_rows_are_set_aside",
        "recipes doubtful_outcomes_are_refused",
    ),
    "15 points do not add up to the score": (
        "scorecard points_add_up_to_the_score_and_the_pd_follows_from_it",
        "awkward a_scorecards_points_add_up_in_every_bin_odd_ones_included",
    ),
    "16 signs and scales disagree": (
        "policy the_default_scale_is_600_at_fifty_to_one_and_twenty_to_double",
        "contract pd_score_and_decision_agree",
    ),
    "17 a reload loses a setting": (
        "awkward a_reload_keeps_the_scale_and_the_ratios",
        "artifact a_model_that_is_not_what_was_saved_is_refused",
    ),
    "18 serving transforms rows twice": ("contract http_equals_offline",),
    "19 a row scores otherwise alone": ("contract one_row_equals_any_batch",),
    "20 weights differ from copies": (
        "binning a_weight_of_three_equals_three_copies",
        "contract weights_special_codes_and_words_shape_the_model",
    ),
    "21 weights make a tiny bin look large": (
        "binning heavy_weights_do_not_carry_a_few_rows_over_the_floor",
    ),
    "22 separable loans overflow": (
        "awkward loans_that_one_huge_number_separates_get_finite_scores",
        "contract extreme_numbers_give_a_finite_answer",
        "scorecard separable_loans_give_finite_scores_and_say_so",
    ),
    "23 a saved model lacks its trees": (_RELOAD,),
    "24 posterior draws are one forest": (
        "bact shapes_stored_once_give_every_draw_of_every_chain_and_draws_differ",
    ),
    "25 an old model stops loading": (
        "formats an_artifact_gives_its_old_answers_and_its_recipe_reads",
    ),
    "26 inputs are bound by position": (
        "contract the_order_of_columns_changes_no_answer",
        "applicants a_misspelling_of_an_absent_input_is_refused_even_if_that_is_optional",
    ),
    "27 a request's values decide the types": (_TYPES,),
    "28 integers with gaps lose their checks": (_TYPES,),
    "29 ties make neighbours depend on the order of rows": (
        "knn identical_loans_share_the_vote_whatever_their_order",
        "contract the_same_seed_gives_the_same_model_whatever_the_jobs_and_the_order_of_rows",
    ),
    "30 an empty bin makes PSI infinite": (
        "stability an_empty_bin_counts_half_a_row_and_is_named",
    ),
}


def located(kind):
    return [(f"tests/{MODULES[key]}", f"test_{name}") for key, name in map(str.split, KINDS[kind])]


@pytest.mark.parametrize("kind", KINDS)
def test_the_tests_against_it_are_still_there(kind):
    for path, name in located(kind):
        assert hasattr(importlib.import_module(path.replace("/", ".")), name), f"{path}: {name}"


if __name__ == "__main__":
    print(*sorted({f"{path}.py::{name}" for kind in KINDS for path, name in located(kind)}))
