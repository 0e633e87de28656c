"""Parts with an interface, against dense algebra on the whole part."""

import json

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, Model, ReducedModel, reduce
from lrtan_sparse.components import patterns
from tests.components import blocks
from tests.components.blocks import channel_error, dense, modes, response

TOP = 2 * np.pi * 9000
GOAL = {"tolerance": 1e-3, "band": (0, TOP), "engine": "scipy"}
BAR = blocks.steel((0, 0.3), (10, 2, 1))
ENDS = BAR.interface(left=BAR.at(0, 0), right=BAR.at(0, 0.3))
ROWS = np.r_[BAR.at(0, 0), BAR.at(0, 0.3)] - 1
FORCE, SENSOR = BAR.probe([0.12, 0, 0], 3), BAR.probe([0.21, 0.06, 0.02], 3)
CUBE = blocks.conductor((0, 0.02), (6, 4, 4))
DAMPINGS = {
    "ratio": {"ratio": 0.01},
    "rayleigh": {"mass": 30, "stiffness": 3e-7},
    "damper": 3e-7 * BAR.K + sp.diags_array(400 * FORCE),
}


def bar(damping=DAMPINGS["ratio"], interface=ENDS, **ports):
    ports = ports or {"B": FORCE, "C": np.array([FORCE, SENSOR])}
    return Model.second_order(BAR.M, BAR.K, **ports, damping=damping, interface=interface)


def condensed(P, rows):
    rest = np.setdiff1d(np.arange(len(P)), rows)
    coupling = P[np.ix_(rest, rows)]
    return P[np.ix_(rows, rows)] - coupling.T @ np.linalg.solve(P[np.ix_(rest, rest)], coupling)


def attached(model, rows, stiffness, mass):
    """With springs and masses on some unknowns, or conductances and capacities."""
    pick = sp.eye_array(model.B.shape[0], format="csr")[rows]
    K, M = (pick.T @ sp.csr_array(X) @ pick for X in (stiffness, mass))
    if model.K is None:
        return Model(model.A - K, model.B, model.C, E=model.E + M)
    damping = (
        {"ratio": 0.01}
        if model.interface.ratio or not sp.issparse(model.damping)
        else model.damping
    )
    return Model.second_order(model.M + M, model.K + K, model.B, model.C, damping=damping)


def test_the_interface_comes_first_in_its_order_with_exact_statics_and_rigid_motions():
    rows = np.random.default_rng(0).permutation(ROWS)
    rom = reduce(bar(interface={"unknowns": rows + 1}), **GOAL)
    K, M, m = dense(rom.structured.K), dense(rom.structured.M), len(rows)
    assert_allclose(condensed(K, range(m)), condensed(dense(BAR.K), rows), atol=1e-11 * BAR.K.max())
    turn = np.cross([1.0, 2, 3], BAR.points)[np.arange(len(BAR.dofs)), BAR.dofs - 1] + 1
    q = np.r_[turn[rows], np.zeros(len(K) - m)]
    assert abs(K @ q).max() <= 1e-13 * K.max()
    assert q @ M @ q == pytest.approx(turn @ BAR.M @ turn, rel=1e-10)
    assert all((X == X.T).all() for X in (K, M, dense(rom.structured.damping)))
    assert la.eigvalsh(M)[0] > 0
    assert list(rom.unstable_poles) == [0] * 12
    assert rom.counts.factorizations == 1


@pytest.mark.parametrize("damping", ["ratio", "damper"])
def test_the_tolerance_holds_whatever_is_attached(damping):
    model = bar(DAMPINGS[damping])
    rom, random = reduce(model, **GOAL), np.random.default_rng(1)
    assert rom.converged
    for size, weight in (1e5, 0), (1e8, 0.02), (1e14, 0):
        X = random.standard_normal((len(ROWS),) * 2)
        more = size * X @ X.T / len(X), weight * np.diag(random.random(len(X)))
        large, small = attached(model, ROWS, *more), attached(rom.structured, range(len(X)), *more)
        assert max(blocks.judge(large, TOP / 2 / np.pi)(small)) <= rom.interface_error <= 1e-3


def test_the_worst_neighbour_comes_near_the_stated_error():
    rom = reduce(model := bar(), **GOAL)
    assert 0.2 < blocks.at_worst(model, rom.structured, 0.99 * TOP, 0.01) / rom.interface_error < 1


@pytest.mark.parametrize("damping", DAMPINGS)
@pytest.mark.parametrize("output", ["C", "Cv", "Ca"])
def test_the_first_order_form_is_the_free_part_with_its_stated_error(damping, output):
    model = bar(DAMPINGS[damping], B=FORCE, **{output: FORCE})
    rom, omega = reduce(model, **GOAL), np.linspace(TOP / 50, TOP, 25)
    G, R = response(model, omega), rom.evaluate(1j * omega)
    assert_allclose(response(rom.structured, omega), R, atol=1e-7 * abs(R).max())
    assert channel_error(G, R) <= 1e-3
    assert rom.passive is (True if output == "Cv" else None)
    assert len(rom.unstable_poles) == {"ratio": 12, "rayleigh": 6, "damper": 11}[damping]


def test_modes_that_nothing_excites_are_kept_too():
    """Twelve equal chains meet in the interface, so each frequency has eleven such modes."""
    chain = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20, 20))
    link = -np.tile(np.eye(20)[:1], 12)
    K = sp.block_array([[np.array([[12.0]]), link], [link.T, sp.block_diag([chain] * 12)]])
    rom = reduce(
        Model.second_order(sp.eye_array(241), K, interface={"unknowns": [1]}),
        tolerance=1e-3,
        band=(0, 0.5),
    )
    true = la.eigvalsh(dense(K))
    true = true[true < 0.25]
    assert_allclose(modes(rom.structured.M, rom.structured.K, 1)[0][: len(true)], true, rtol=1e-4)
    assert "no damping" in rom.notes[0]
    assert not rom.structured.damping.count_nonzero()


@pytest.mark.parametrize("tie", ["rigid", "average"])
def test_a_tied_face_is_the_constraint_that_it_stands_for(tie):
    rom = reduce(bar(interface=ENDS | {"tie": tie}), **GOAL)
    motions = []
    for face in BAR.at(0, 0) - 1, BAR.at(0, 0.3) - 1:
        R, arms = np.zeros((len(BAR.dofs), 6)), BAR.points[face] - BAR.points[face].mean(axis=0)
        R[face, BAR.dofs[face] - 1] = 1
        R[face, 3:] = np.array(
            [np.cross(axis, arms)[range(len(face)), BAR.dofs[face] - 1] for axis in np.eye(3)]
        ).T
        motions.append(R)
    R = np.hstack(motions)
    rest = la.null_space(R.T) if tie == "average" else np.delete(np.eye(len(R)), ROWS, axis=1)
    T = np.c_[R, rest]
    K, M, small = T.T @ BAR.K @ T, T.T @ BAR.M @ T, rom.structured
    scales = np.outer(*[K.diagonal()[:12] ** 0.5] * 2)
    assert abs((dense(small.K)[:12, :12] - condensed(K, range(12))) / scales).max() < 1e-9
    for held in 6, 12:
        true, own = (
            modes(X[held:, held:], Y[held:, held:])[0]
            for X, Y in ((M, K), (dense(small.M), dense(small.K)))
        )
        assert_allclose(own[: sum(true < TOP**2)], true[true < TOP**2], rtol=1e-4)
    assert rom.interface.names[:7] == (
        *(f"left_{x}" for x in ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")),
        "right_UX",
    )


def test_heat_holds_at_every_frequency_whatever_is_attached(engine):
    method = "iterative" if engine == "scipy" else "direct"
    rows, source = CUBE.at(0, 0) - 1, CUBE.probe([0.02, 0, 0], 11)
    ports = np.c_[source, CUBE.probe([0, 0.01, 0.01], 11)]
    model = Model(-CUBE.K, ports, ports.T, E=CUBE.M, interface={"unknowns": rows + 1})
    rom, omega = (
        reduce(model, tolerance=1e-3, method=method, engine=engine),
        np.r_[0, np.geomspace(1e-3, 1e5, 17)],
    )
    assert (rom.passive, list(rom.unstable_poles)) == (True, [0])
    assert (rom.counts.iterations > 0) == (method == "iterative")
    for size in 1e-4, 1, 1e5:
        more = np.diag(size * np.random.default_rng(2).random(25) ** 4), np.zeros((25, 25))
        G, R = (
            response(attached(*x, *more), omega)
            for x in ((model, rows), (rom.structured, range(25)))
        )
        assert_allclose(R[0], G[0], rtol=1e-7)
        assert_allclose(*(X.diagonal(0, 1, 2) for X in (R, G)), rtol=1.5e-3)


def test_a_large_face_follows_its_smooth_patterns_and_says_so(monkeypatch):
    monkeypatch.setattr(patterns, "MOST_PATTERNS", 6)
    rows, source = CUBE.at(0, 0) - 1, CUBE.probe([0.02, 0, 0], 11)
    model = Model(-CUBE.K, source, source, E=CUBE.M, interface={"unknowns": rows + 1})
    rom, omega = reduce(model, tolerance=1e-3), np.r_[0, np.geomspace(1e-3, 1e4, 15)]
    assert "smoothest patterns" in rom.notes[0]
    assert not reduce(model, tolerance=1e-3, band=(0, 100)).notes
    more = np.diag(np.linspace(0.1, 1, 25)), np.zeros((25, 25))
    G, R = (
        response(attached(*x, *more), omega) for x in ((model, rows), (rom.structured, range(25)))
    )
    assert_allclose(R, G, rtol=1e-3)


def test_units_and_unknowns_without_mass_change_nothing():
    lumped = sp.diags_array(BAR.M.sum(axis=1) * (np.arange(len(BAR.dofs)) % 7 > 0))
    scale = np.where(BAR.dofs == 2, 1e-6, 1e-3)
    S, found = sp.diags_array(scale), []
    for M, K in (lumped, BAR.K), (S @ lumped @ S, S @ BAR.K @ S):
        part = reduce(
            Model.second_order(M, K, damping={"ratio": 0.02}, interface=ENDS), **GOAL
        ).structured
        found.append(la.eigvalsh(dense(part.M), dense(part.K + 1e8 * part.M))[-14:])
    true = la.eigvalsh(dense(lumped), dense(BAR.K + 1e8 * lumped))[-14:]
    assert_allclose(found, [true, true], rtol=1e-4)


def test_an_order_limits_the_model_and_a_missed_tolerance_is_told():
    by_order = reduce(bar(), 2 * (36 + 15), band=(0, TOP))
    assert (by_order.order, by_order.converged) == (102, True)
    with pytest.warns(UserWarning, match="error at the interface .* reduction.order is 80"):
        assert not reduce(bar(), 80, **GOAL).converged


def test_a_result_is_saved_drawn_and_read_back(tmp_path):
    rom = reduce(bar(), **GOAL, basis=True)
    rom.save(tmp_path)
    page, loaded = (tmp_path / "report.html").read_text(), ReducedModel.load(tmp_path)
    assert "could not be drawn" not in page
    assert "Interface error" in page
    assert "are not checked" in loaded.notes[0]
    assert str(loaded) == str(rom)
    assert loaded.interface.names == rom.interface.names
    assert (
        json.loads((tmp_path / "result.json").read_text())["interface_error"] == rom.interface_error
    )
    loaded.save(tmp_path / "again")
    V = np.load(tmp_path / "again/basis_structured.npy")
    assert_allclose(V[ROWS], np.eye(36, V.shape[1]), atol=1e-8)
    assert_allclose(V.T @ BAR.M @ V, dense(loaded.structured.M), atol=1e-8)
    x = np.linalg.solve(5e3j * np.eye(rom.order) - rom.A, rom.B)
    assert_allclose(SENSOR @ rom.basis @ x, rom.evaluate(5e3j)[1], rtol=1e-8)


FIXED = sp.diags_array(1.0 * (np.arange(len(BAR.dofs)) > 0))


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (bar, {"band": None}, "needs the frequencies that matter"),
        (bar, {"order": 60}, "the interface alone takes 72 states"),
        (bar, {"shift": 1}, "leave reduction.shift out"),
        (bar, {"fields": ["displacement"]}, "leave reduction.fields out"),
        (bar, {"method": "iterative"}, "take a factorisation"),
        (lambda: bar(sp.triu(BAR.M)), {}, "damping is not symmetric"),
        (lambda: bar(interface={"unknowns": [1, 2, 3]}), {}, "can still move freely"),
        (lambda: bar(interface={"unknowns": [1, 999]}), {}, "there is no unknown 999"),
        (lambda: bar(interface={"unknowns": [4, 4]}), {}, "unknown 4 is listed twice"),
        (lambda: bar(interface={"nodes": [1]}), {}, "name no nodes"),
        (lambda: bar(interface={"boundaries": ["left"]}), {}, "needs a mesh"),
        (lambda: bar(interface={"unknowns": ROWS + 1, "tie": "rigid"}), {}, "needs the direction"),
        (
            lambda: bar(interface=BAR.interface(a=np.arange(1, 4)) | {"tie": "rigid"}),
            {},
            "on one line",
        ),
        (
            lambda: Model.second_order(
                FIXED @ BAR.M @ FIXED, FIXED @ BAR.K @ FIXED, interface=ENDS
            ),
            {},
            "1 is fixed",
        ),
        (
            lambda: Model.second_order(BAR.M, BAR.K - 1e8 * BAR.M, interface=ENDS),
            {},
            "not positive semi",
        ),
        (
            lambda: Model(
                -CUBE.K,
                parameters={"h": {"range": (1, 2), "A": -CUBE.M}},
                interface={"unknowns": [1]},
            ),
            {},
            "takes no parameters",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(make, settings, message):
    with pytest.raises(InputError, match=message):
        reduce(make(), **GOAL | settings)


def test_channels_that_symmetry_makes_zero_cost_no_states():
    tied = ENDS | {"tie": "rigid"}
    every = reduce(
        Model.second_order(BAR.M, BAR.K, damping={"ratio": 0.01}, interface=tied), **GOAL
    )
    one = reduce(bar(interface=tied, B=FORCE, C=FORCE), **GOAL)
    assert every.converged
    assert every.order <= one.order


@pytest.mark.parametrize("port", [{"Ca": np.eye(63)[[32]]}, {"B": np.eye(63)[31]}])
def test_a_port_that_symmetry_hides_from_all_others_costs_no_states(port):
    """The axial unknown of a beam's end has nothing to do with its bending."""
    given = {"damping": {"ratio": 0.02}, "interface": {"unknowns": [1, 2, 3]}}
    model, top = Model.second_order(*blocks.beam(20), **port, **given), 2 * np.pi * 200
    rom = reduce(model, **GOAL | {"band": (0, top)})
    assert rom.converged
    assert rom.order <= 18
    assert abs(G := rom.evaluate(1j * top)).ravel()[0] < 1e-6 * abs(G).max()


@pytest.mark.parametrize("ports", [("B",), ("C",), ("B", "C")])
def test_a_parts_own_ports_do_not_let_stretching_leak_into_bending(ports):
    (M, K), rows, top = blocks.beam(14), np.r_[0:3, 42:45], 2 * np.pi * 300
    given = {
        key: x for key, x in {"B": np.eye(45)[19], "C": np.eye(45)[10]}.items() if key in ports
    }
    model = Model.second_order(
        M, K, **given, damping={"ratio": 0.02}, interface={"unknowns": rows + 1}
    )
    small, found = reduce(model, **GOAL | {"band": (0, top)}).structured, []
    for mass, stiffness, at in (M, K, rows), (dense(small.M), dense(small.K), np.arange(6)):
        ends = np.eye(len(mass))[at]
        springs = ends.T @ np.diag([1e10, 1e9, 1e7, 0, 0, 0]) @ ends
        held = Model.second_order(mass, stiffness + springs, ends.T, ends, damping=20 * mass)
        found.append(response(held, np.linspace(0, top, 200)))
    assert channel_error(*found) < 1e-3
