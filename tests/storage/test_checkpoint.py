"""A run that goes on from a checkpoint must end as the unbroken one does."""

import errno
import json
import os
import shutil
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, reduce
from lrtan_sparse.storage.archive import read_members
from tests import checkpoint_cases
from tests.checkpoint_cases import ADI, CASES, STORED, every_moment, stored_model
from tests.launch import ROOT
from tests.models import changed, heat, response, true_error
from tests.recording import recorded


def run(model, folder, **keys):
    return reduce(model, checkpoint=folder, **{"engine": "scipy", **keys})


def assert_alike(first, second, tolerance):
    points = 1j * np.geomspace(1, 30, 5)
    expected = response(first, points)
    assert second.order == first.order
    assert abs(response(second, points) - expected).max() <= tolerance * abs(expected).max()


@pytest.mark.parametrize("case", CASES)
def test_going_on_from_any_moment_gives_the_same_model(case, tmp_path):
    make, keys = CASES[case]
    model = make()
    with every_moment(tmp_path) as moments:
        unbroken = run(model, tmp_path, **keys)
    assert not unbroken.resumed
    solves = []
    for k in np.unique(np.linspace(1, len(moments) - 1, 5).astype(int)):
        resumed = run(model, moments[k], **keys)
        assert resumed.resumed
        assert len(resumed.convergence) == len(unbroken.convergence)
        assert_alike(unbroken, resumed, 1e-11)
        assert resumed.relative_h2_error == pytest.approx(unbroken.relative_h2_error, rel=1e-9)
        if case == "basis":
            assert_allclose(resumed.basis, unbroken.basis, atol=1e-9 * abs(unbroken.basis).max())
        solves.append(resumed.counts.solves)
    if case == "basis":  # which a finished run does not keep twice
        solves.pop()
    else:
        assert solves[-1] == 0
    assert solves == sorted(solves, reverse=True)
    assert solves[0] < unbroken.counts.solves


@pytest.mark.parametrize("case", ["diffusion", "second order"])
def test_large_blocks_are_saved_in_pieces(case, tmp_path, monkeypatch):
    monkeypatch.setattr("lrtan_sparse.storage.checkpoint._PIECE_BYTES", 500)
    make, keys = CASES[case]
    with every_moment(tmp_path) as moments:
        unbroken = run(make(), tmp_path, **keys)
    middle = moments[len(moments) // 3]
    header = json.loads(str(read_members(middle / "checkpoint.npz", ["header"])["header"]))
    assert header["pieces"] > 2
    resumed = run(make(), middle, **keys)
    assert resumed.resumed
    assert_alike(unbroken, resumed, 1e-11)


def test_iterative_solves_go_on_too(tmp_path):
    model, keys = heat(20, 2), ADI | {"method": "iterative"}
    with every_moment(tmp_path) as moments:
        unbroken = run(model, tmp_path, **keys)
    resumed = run(model, moments[len(moments) // 2], **keys)
    assert resumed.relative_h2_error == pytest.approx(unbroken.relative_h2_error, rel=1e-3)
    assert resumed.counts.iterations < 0.7 * unbroken.counts.iterations
    assert run(model, tmp_path, **keys).counts.solves == 0


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("goal", [{"order": 4}, {"order": 14}, {"tolerance": 1e-6}])
def test_another_goal_reuses_adi(goal, method, tmp_path):
    model, keys = heat(14, 2), {"gramian": "adi", "method": method}
    first = run(model, tmp_path, order=8, **keys)
    again, fresh = run(model, tmp_path, **goal, **keys), run(model, None, **goal, **keys)
    assert again.convergence[: len(first.convergence)] == first.convergence
    assert again.counts.solves < 0.7 * fresh.counts.solves
    assert again.converged
    assert again.relative_h2_error == pytest.approx(true_error(model, again), rel=1e-2)


def test_iterative_solves_serve_a_twentieth_of_their_tolerance(tmp_path):
    model, keys = heat(102, 2), {"method": "iterative", "interpolate": "surrogate"}
    first = run(model, tmp_path, tolerance=5e-3, **keys)
    again = run(model, tmp_path, tolerance=2.5e-4, **keys)
    assert again.relative_h2_error <= 2.5e-4
    assert again.convergence[: len(first.convergence)] == first.convergence


def test_a_goal_beyond_the_accuracy_of_earlier_iterative_solves_is_still_met(tmp_path):
    model, keys = heat(14, 2), {"gramian": "adi", "method": "iterative"}
    run(model, tmp_path, tolerance=0.1, **keys)
    assert true_error(model, run(model, tmp_path, tolerance=1e-8, **keys)) <= 1e-8


@pytest.mark.parametrize("ranks", [3])
def test_any_number_of_ranks_goes_on(ranks, tmp_path):
    outcomes = recorded(checkpoint_cases, tmp_path, ranks)[0]
    assert len(outcomes) == 6
    for unbroken, resumed in outcomes.values():
        assert resumed.resumed
        assert resumed.ranks != unbroken.ranks
        assert resumed.counts.solves < 0.8 * unbroken.counts.solves
        assert_alike(unbroken, resumed, 1e-6)


def nudged(M):
    M = sp.csr_array(M).copy()
    M.data[5] = np.nextafter(M.data[5], np.inf)
    return M


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        *((lambda m, n=name: changed(m, **{n: nudged(getattr(m, n))}), {}) for name in "ABCE"),
        (lambda m: changed(m, D=np.ones((2, 2))), {}),
        (lambda m: changed(m, A=m.A.T), {}),
        (lambda m: changed(m, B=m.B[:, ::-1]), {}),
        (lambda m: changed(m, C=1j * m.C), {}),
        (lambda m: m, {"shift": 1.0}),
        (lambda m: m, {"gramian": "band", "band": (1, 100)}),
        (lambda m: m, {"method": "iterative"}),
    ],
)
def test_a_checkpoint_of_other_work_is_not_used(change, keys, tmp_path):
    model = heat(6, 2, wind=3)
    run(model, tmp_path, **ADI)
    assert not run(change(model), tmp_path, **ADI | keys).resumed


def test_another_solver_takes_over_an_unfinished_run(tmp_path):
    with every_moment(tmp_path) as moments:
        unbroken = run(heat(14, 2), tmp_path, **ADI)
    resumed = run(heat(14, 2), moments[len(moments) // 3], **ADI, method="iterative")
    assert resumed.resumed
    assert_alike(unbroken, resumed, 0.1 * unbroken.relative_h2_error)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, run(stored_model(), folder, **ADI), (folder / "checkpoint.npz").read_bytes()


@settings(max_examples=25)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255))
def test_damage_anywhere_never_changes_the_result(finished, place, flip):
    folder, unbroken, data = finished
    k = int(place * len(data))
    damaged = data[:k] + bytes([data[k] ^ flip]) + data[k + 1 :] if flip % 4 else data[:k]
    (folder / "checkpoint.npz").write_bytes(damaged)
    again = run(stored_model(), folder, **ADI)
    assert_alike(unbroken, again, 1e-12)
    # Bytes that no reader looks at, such as the dates of the members, may change unnoticed.
    assert again.resumed != any("is damaged" in note for note in again.notes)
    assert not again.resumed or flip % 4


def test_a_changed_number_is_noticed(finished):
    folder, _, data = finished
    path = folder / "checkpoint.npz"
    path.write_bytes(data)
    number = read_members(path, ["0/adi/W"])["0/adi/W"][3, 0].tobytes()
    path.write_bytes(data.replace(number, np.float64(1).tobytes()))
    assert not run(stored_model(), folder, **ADI).resumed


def test_a_pickle_is_not_opened(tmp_path):
    class Bait:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.savez(tmp_path / "checkpoint.npz", header=np.array(Bait(), object))
    assert "is damaged" in run(stored_model(), tmp_path, **ADI).notes[-1]
    assert not (tmp_path / "ran").exists()


def test_a_later_format_is_refused_and_kept(tmp_path):
    np.savez(tmp_path / "checkpoint.npz", header=json.dumps({"format": 99}))
    with pytest.raises(InputError, match="has format 99, but this release reads up to"):
        run(stored_model(), tmp_path, **ADI)
    assert zipfile.ZipFile(tmp_path / "checkpoint.npz").namelist() == ["header.npy"]


def test_a_full_disk_costs_only_the_checkpoint(tmp_path, monkeypatch):
    run(stored_model(), tmp_path, **ADI)
    before = (tmp_path / "checkpoint.npz").read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = run(heat(8, 2), tmp_path, **ADI)
    assert result.converged
    assert sum("could not be written: No space left" in note for note in result.notes) == 1
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "checkpoint.npz": before
    }


@pytest.mark.parametrize("case", STORED)
@pytest.mark.parametrize("version", [1, 2])
def test_checkpoints_of_every_format_still_go_on(version, case, tmp_path):
    make, keys = STORED[case]
    shutil.copy(ROOT / f"tests/data/checkpoints_{version}/{case}.npz", tmp_path / "checkpoint.npz")
    resumed, fresh = run(make(), tmp_path, **keys), run(make(), None, **keys)
    assert resumed.resumed
    assert resumed.counts.solves < fresh.counts.solves
    assert_alike(fresh, resumed, 2 * fresh.relative_h2_error)


@pytest.mark.parametrize(("folder", "message"), [(True, "path of a folder"), (__file__, "a file")])
def test_a_wrong_folder_is_refused(folder, message):
    with pytest.raises(InputError, match=f"checkpoint.*{message}"):
        run(stored_model(), folder, **ADI)
