import io

import numpy as np
import pytest

import obligor
from obligor import ArtifactError
from obligor.model.artifact import from_bytes, to_bytes
from tests.model.artifact_files import resealed, unzipped, zipped
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(400)


@pytest.fixture(scope="module")
def model():
    return train(LOANS, "knn", options={"k": 20, "d": 1})


@pytest.fixture
def files(model):
    return unzipped(to_bytes(model))


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=True)
    return buffer.getvalue()


def test_it_is_json_and_arrays_alone_and_resealing_alone_changes_nothing(model, files):
    assert {name.rpartition(".")[2] for name in files} == {"json", "sha256", "npy"}
    assert from_bytes(resealed(files, lambda _: None), "m").model_id == model.model_id


def test_a_change_to_any_member_is_caught(files):
    for name, data in files.items():
        for changed in (data[:-1] + bytes([data[-1] ^ 1]), None):
            kept = {n: d for n, d in (files | {name: changed}).items() if d is not None}
            with pytest.raises(ArtifactError, match="is corrupt"):
                from_bytes(zipped(kept), "m")


def test_a_flipped_or_missing_byte_is_caught_or_harmless(model):
    data, applicant = to_bytes(model), applicants(LOANS)[0]
    refused = 0
    for place in np.random.default_rng(0).integers(len(data), size=150):
        for damaged in (
            data[:place],
            data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :],
        ):
            try:
                assert from_bytes(damaged, "m").score(applicant) == model.score(applicant)
            except ArtifactError:
                refused += 1
    assert refused > 270


@pytest.mark.parametrize(
    ("edit", "problem"),
    [
        (lambda m: m["details"].update(k=21), "does not reproduce its stored scores"),
        (lambda m: m["recipe"]["scale"].update(pdo=35), "does not reproduce its stored scores"),
        (lambda m: m["policy"].pop("cutoff"), "policy.cutoff: Field required"),
        (lambda m: m.update(probes=[]), "probes"),
        (lambda m: m.update(format_version=3), "format version 3.*Upgrade"),
        (lambda m: m.update(family="oracle"), "needs a later release"),
    ],
)
def test_a_model_that_is_not_what_was_saved_is_refused(files, edit, problem):
    with pytest.raises(ArtifactError, match=problem):
        from_bytes(resealed(files, edit), "m")


@pytest.mark.parametrize("array", [np.array([{"a": 1}]), np.full(400, 10**6)])
def test_a_pickle_or_an_index_out_of_bounds_is_never_used(files, array):
    with pytest.raises(ArtifactError, match="do not fit together"):
        from_bytes(resealed(files | {"family/cell.npy": npy(array)}, lambda _: None), "m")


def test_a_path_that_cannot_be_used_is_named(model, tmp_path):
    with pytest.raises(ArtifactError, match=r"nowhere\.obligor: cannot read"):
        obligor.load(tmp_path / "nowhere.obligor")
    with pytest.raises(ArtifactError, match="cannot write"):
        model.save(tmp_path)
