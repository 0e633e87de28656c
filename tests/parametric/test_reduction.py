"""Models with parameters, against dense solves at values that no run has seen."""

import shutil
from itertools import product

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

from lrtan_sparse import InputError, Model, load_model, reduce
from tests import judge, parameter_cases
from tests.checkpoint_cases import every_moment
from tests.models import changed, heat, true_error
from tests.parameter_cases import cooled_plate, cooled_wall, loaded_blade, plain, windy
from tests.recording import recorded_on

BAND = (10, 5e3)
by_rank = recorded_on(parameter_cases, ("real", 3))


def trials(rom, count=6):
    """The corners, and seeded values between them."""
    generator, ranges = np.random.default_rng(5), rom.parameters
    inside = [
        np.exp(generator.uniform(*np.log(ends), count))
        if ends[0] > 0
        else generator.uniform(*ends, count)
        for ends in ranges.values()
    ]
    every = [*product(*ranges.values()), *zip(*inside, strict=True)]
    return [dict(zip(ranges, values, strict=True)) for values in every]


def worst_error(model, rom, band=None):
    found = []
    for values in [*trials(rom), rom.parameter_errors[0].values]:
        small = rom.at(**values)
        assert (small.poles.real <= 0).all()
        found.append(judge.channel_errors(plain(model, values), small, band))
    return np.max(found, axis=0)[int(rom.settings["norm"] == "pointwise")]


@pytest.mark.parametrize(
    ("make", "more"),
    [
        (cooled_wall, {}),
        (cooled_wall, {"norm": "pointwise", "band": (0, 1), "keep_structure": True}),
        (windy, {"norm": "peak"}),
        (lambda: windy(inputs=5, outputs=1), {"method": "iterative"}),
        (loaded_blade, {}),
        (lambda: loaded_blade(output="Ca"), {"norm": "peak", "band": BAND}),
        (lambda: loaded_blade(free=True, output="Cv"), {"gramian": "band", "band": BAND}),
    ],
    ids=["wall", "pointwise", "wind", "many inputs", "blade", "accelerations", "free"],
)
def test_the_tolerance_and_the_figure_hold_across_the_ranges(make, more):
    rom = reduce(model := make(), tolerance=1e-3, engine="scipy", **more)
    true = worst_error(model, rom, more.get("band"))
    reported = rom.pointwise_error if more.get("norm") == "pointwise" else rom.channel_error
    assert rom.converged
    assert max(true, reported) <= 1e-3
    assert true < 1e-5 or true / 1.5 <= reported <= 1.5 * true + 5e-5
    assert sum(row.checked for row in rom.parameter_errors) == 3


def test_the_h2_error_and_the_steady_state_hold_too():
    rom = reduce(model := windy(), tolerance=1e-3, steady_state="exact")
    for values in trials(rom, 3):
        assert true_error(plain(model, values), rom.at(**values)) <= 1.1 * rom.relative_h2_error
        assert judge.steady_error(plain(model, values), rom.at(**values)) <= 1e-5
    assert rom.relative_h2_error <= 1e-3


def test_an_order_alone_gives_that_order_and_a_true_figure():
    rom = reduce(model := windy(), order=9)
    worst = rom.parameter_errors[0].values
    assert rom.order == 9
    assert rom.relative_h2_error == pytest.approx(
        true_error(plain(model, worst), rom.at(**worst)), 0.1
    )


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_a_collocated_network_is_passive_at_any_values(seed):
    generator, base = np.random.default_rng(seed), heat(25)
    films = {name: -np.diag(generator.random(24) * (generator.random(24) < 0.2)) for name in "ab"}
    parameters = {name: {"range": (0.1, 1e3), "A": A} for name, A in films.items()}
    model = Model(changed(base, C=base.B.T), parameters=parameters)
    rom = reduce(model, tolerance=1e-3, engine="scipy")
    small = rom.at(**dict(zip("ab", 10 ** generator.uniform(-1, 3, 2), strict=True)))
    values = small.evaluate(1j * np.geomspace(1e-2, 1e7, 50))
    assert rom.passive
    assert small.passive
    assert np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() > 0


def test_a_free_structure_keeps_its_poles_at_zero():
    rom = reduce(loaded_blade(free=True), tolerance=1e-3, norm="peak", band=BAND)
    assert rom.at(modulus=1.7, payload=0.02).unstable_poles.tolist() == [0, 0]


def test_thermal_runaway_in_a_part_of_the_range_is_told():
    base = heat(30)
    rom = reduce(Model(base, parameters={"gain": {"range": (0, 17), "A": base.E}}), tolerance=1e-3)
    assert (rom.stable, rom.at(gain=5).stable, rom.at(gain=15).stable) == (True, True, False)
    assert any("is unstable at" in note and "So is the large one" in note for note in rom.notes)
    assert any("A_gain feeds energy in" in note for note in rom.notes)


def test_a_film_with_the_wrong_sign_still_gives_the_true_response():
    base = heat(8, 2)
    film = {"range": (0, 90), "A": np.diag(base.E.diagonal() * (np.arange(base.order) < 30))}
    rom = reduce(model := Model(base, parameters={"film": film}), tolerance=1e-3, norm="peak")
    small = rom.at(film=90)
    assert (rom.converged, small.stable) == (True, False)
    assert judge.channel_errors(plain(model, {"film": 90}), small)[0] <= 1e-3


def test_the_basis_lifts_the_states_at_any_values():
    rom, values = reduce(model := windy(), tolerance=1e-5, basis=True), {"wind": 22.0}
    small, large = rom.at(**values), plain(model, values)
    # The outputs' error is about the square of the field's.
    field = np.linalg.solve(large.A.toarray(), large.B)
    assert_allclose(
        small.basis @ np.linalg.solve(small.A, small.B), field, atol=0.03 * abs(field).max()
    )


def test_a_run_goes_on_from_its_checkpoint(tmp_path):
    asked = {"tolerance": 1e-3, "engine": "scipy"}
    with every_moment(tmp_path / "moments") as moments:
        whole = reduce(model := windy(), checkpoint=tmp_path, **asked)
    shutil.copytree(moments[-1], tmp_path / "other")
    resumed = reduce(model, checkpoint=moments[len(moments) * 2 // 3], **asked)
    assert resumed.resumed
    assert resumed.counts.solves < 0.7 * whole.counts.solves
    assert worst_error(model, resumed) <= 1e-3
    wider = {"wind": {**model.parameters["wind"], "range": (-20, 35)}}  # with the same middle
    assert not reduce(
        Model(model, parameters=wider), checkpoint=tmp_path / "other", **asked
    ).resumed


@pytest.mark.parametrize(
    ("name", "make", "band"),
    [
        ("PETSc matrices", windy, None),
        ("structure", lambda: loaded_blade(True), BAND),
        ("diffusion", cooled_plate, None),
    ],
)
def test_ranks_share_the_work(by_rank, name, make, band):
    assert all(np.array_equal(rank[name].A, by_rank[0][name].A) for rank in by_rank)
    assert worst_error(make(), rom := by_rank[0][name], band) <= rom.settings["tolerance"]


def test_each_set_of_values_is_swept_by_one_rank(by_rank):
    results, worked = zip(*(rank["sweep"] for rank in by_rank), strict=True)
    assert results == ([0, 1, 4, 9, 16, 25, 36],) * 3
    assert sorted(map(len, worked)) == [2, 2, 3]


def with_terms(model, **parameters):
    return Model(model, parameters=parameters)


@pytest.mark.parametrize(
    ("make", "more", "words"),
    [
        (windy, {"refine": True}, "leave reduction.refine out"),
        (windy, {"gramian": "adi"}, "leave reduction.gramian out"),
        (windy, {"keep_structure": True}, "A is not symmetric"),
        (lambda: loaded_blade(output="Ca"), {}, "needs a band"),
        (lambda: loaded_blade(free=True), {}, "modulus = 0.5.*band that starts above 0"),
        (
            lambda: with_terms(cooled_wall(), back=cooled_wall().parameters["back"]),
            {},
            "At back = 0 the model has a pole",
        ),
        (
            lambda: Model.second_order(
                [[1]], [[1]], [1], [1], parameters={"k": {"range": (1, 2), "K": [[1]]}}
            ),
            {},
            "Add damping",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_with_a_remedy(make, more, words):
    with pytest.raises(InputError, match=words):
        reduce(make(), tolerance=1e-3, **more)


@pytest.mark.parametrize("names", [("bottom", "side", "top"), ("bottom", "top", "side")], ids=str)
def test_the_public_chip_with_three_films(shared, names):
    """Strong cooling makes one sensor faint. The order of the names sets which values are tried."""
    path, omega = shared / "cases/public/thermal_films.mat", np.array([0, 0.3, 3, 30])
    model = load_model(path, parameters={name: {"range": [1, 1e4]} for name in names})
    rom, file = reduce(model, tolerance=1e-3), scipy.io.loadmat(path)
    assert rom.converged
    assert rom.order <= 90
    B = judge.dense(file["B"]).astype(complex)
    for values in [*trials(rom, 4), {"top": 3e3, "bottom": 8e3, "side": 7e3}]:
        A = file["A"] + sum(value * file[f"A_{name}"] for name, value in values.items())
        states = [splu((1j * w * file["E"] - A).tocsc()).solve(B) for w in omega]
        true = np.array([file["C"] @ x for x in states])
        assert judge.errors_of(true, rom.at(**values).evaluate(1j * omega))[0] <= 1e-3
