"""Loads, supports and sensors of the slab, which is 2 long with E = 12 and ρ = 3."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.spatial.transform import Rotation

from lrtan_sparse import InputError, reduce
from lrtan_sparse.fem.assembly import assemble_rows
from lrtan_sparse.fem.source import mesh_numbering
from tests.judge import dense

AREA = {2: 0.5, 3: 0.125}
INERTIA = {2: 0.5**3 / 12, 3: 0.25 * 0.5**3 / 12}  # of the cross-section, about z
Z = [0, 0, 1]
each_kind = pytest.mark.parametrize("shapes", ["mixed 2D", "mixed 3D"])


def response(model, omega=0.0):
    s = 1j * omega
    P = s * s * dense(model.M) + s * dense(model.damping) + dense(model.K)
    parts = zip((1, s, s * s), (model.C, model.Cv, model.Ca), strict=True)
    C = sum(weight * dense(X) for weight, X in parts if X is not None)
    return C @ np.linalg.solve(P, dense(model.B)) + model.D


def axes(shapes):
    return np.eye(2 if "2D" in shapes else 3).tolist()


def port(quantity, direction, **place):
    return {"quantity": quantity, "direction": list(direction), **place}


@pytest.fixture
def bar(box, build, structure):
    """The cantilever with quadratic cells and these ports, in their order."""

    def make(shapes, inputs, outputs, counts=(4, 2, 1), poisson=0.0, part=None, **keys):
        given = structure(len(axes(shapes)), poisson) | {"degree": 2} | keys
        for name, ports in ("inputs", inputs), ("outputs", outputs):
            given[name] = {f"port{k}": one for k, one in enumerate(ports)}
        return build(part or box(shapes, counts), **given)

    return make


@each_kind
def test_a_bar_hangs_under_its_own_weight_and_a_point_mass(bar, shapes):
    x, *_ = axes(shapes)
    area, middle = AREA[len(x)], [0.7, 0.2, 0.1][: len(x)]
    outputs = [
        port("position", x, boundary="cold"),
        port("reaction", x, boundary="hot"),
        port("stress", x, point=middle),
        port("stress", x, region="left"),
        port("stress", x, boundary="middle"),
    ]
    model = bar(
        shapes, [port("gravity", x)], outputs, masses={"m": {"boundary": "cold", "mass": 5}}
    )
    pull = 5 / area
    expected = [(3 * 2 + 2 * pull) / 12, -(6 * area + 5), 3.9 + pull, 4.5 + pull, 3 + pull]
    assert response(model)[:, 0] == pytest.approx(expected, rel=1e-9)


@each_kind
def test_a_moment_bends_a_cantilever_into_an_arc(bar, shapes):
    x, y, *_ = axes(shapes)
    inertia, point = INERTIA[len(x)], [1.3, 0.4, 0.1][: len(x)]
    outputs = [
        port("rotation", Z, boundary="cold"),
        port("rotation", Z, point=point),
        port("position", y, boundary="cold"),
        port("stress", x, point=point),
        port("stress", x, point=point, normal=y),
        port("reaction", y, boundary="hot"),
        port("reaction_moment", Z, boundary="hot"),
    ]
    inputs = [port("moment", Z, boundary="cold"), port("force", y, boundary="cold")]
    G, curvature = response(bar(shapes, inputs, outputs)), 1 / (12 * inertia)
    expected = [2 * curvature, 1.3 * curvature, 2 * curvature, -0.15 / inertia, 0, 0, -1]
    assert G[:, 0] == pytest.approx(expected, rel=1e-8, abs=1e-7)
    assert G[5:, 1] == pytest.approx([-1, -2])


def test_shear_and_rotation_of_a_region_under_a_force_across(bar):
    # Each section carries the whole force, so the mean shear stress is exact on any mesh.
    x, y, _ = axes("3D")
    outputs = [port("stress", y, region="slab", normal=x), port("rotation", Z, region="right")]
    inputs = [port("force", y, boundary="cold"), port("moment", x, region="right")]
    G = response(bar("mixed 3D", inputs, [*outputs, port("reaction_moment", x, boundary="hot")]))
    assert (G[0, 0], G[2, 1]) == pytest.approx((1 / AREA[3], -1))
    assert G[1, 0] == pytest.approx((2 * 1.5 - 1.5**2 / 2) / (12 * INERTIA[3]), rel=0.02)


@each_kind
def test_a_shaken_base_sends_waves_along_a_rod(bar, shapes):
    x, *_ = axes(shapes)
    outputs = [port(one, x, boundary="cold") for one in ("acceleration", "position")]
    outputs += [port("reaction", x, boundary="hot")]
    model = bar(
        shapes, [port("base_acceleration", x)], outputs, (12, 1, 1), damping={"stiffness": 0.05}
    )
    for omega in 0.4, 1.5, 3:
        k = omega / (2 * np.sqrt(1 + 0.05j * omega))
        gain = 1 / np.cos(2 * k)
        expected = [gain, (1 - gain) / omega**2, 3 * AREA[len(x)] * np.tan(2 * k) / k]
        assert response(model, omega)[:, 0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("more", [{}, {"norm": "peak", "band": (0, 4), "fields": ["stress"]}])
def test_a_reduced_model_keeps_the_feedthrough_of_the_base(bar, more):
    x, y = axes("2D")
    outputs = [port("acceleration", y, boundary="cold"), port("reaction", y, boundary="hot")]
    inputs, keys = [port("base_acceleration", y)], {"damping": {"mass": 0.02, "stiffness": 0.02}}
    model = bar("mixed 2D", inputs, [*outputs, port("stress", x, point=[0, 0])], **keys)
    rom, omega = reduce(model, tolerance=1e-3, **more), np.linspace(0, 4, 41)
    G = np.array([response(model, w) for w in omega])
    assert rom.evaluate(0)[:2, 0] == pytest.approx([1, 3], rel=1e-3)  # it has the mass 3
    assert (abs(rom.evaluate(1j * omega) - G).max(axis=0) < 3e-3 * abs(G).max(axis=0)).all()


@each_kind
def test_a_rod_between_a_mount_and_a_mass_has_their_impedances(bar, shapes):
    x, *_ = axes(shapes)
    keys = {
        "boundaries": {},
        "springs": {"mount": {"boundary": "hot", "stiffness": 0.7, "damping": 0.2}},
        "masses": {"motor": {"boundary": "cold", "mass": 0.4}},
    }
    outputs = [port("position", x, boundary="cold"), port("reaction", x, spring="mount")]
    model = bar(shapes, [port("force", x, boundary="cold")], outputs, (10, 1, 1), **keys)
    for omega in 1e-3, 0.6, 2:
        mount, wave = 0.7 + 0.2j * omega, 12 * AREA[len(x)] * omega / 2
        end = np.cos(omega) + mount / wave * np.sin(omega)  # for a unit motion of the mount
        force = mount * np.cos(omega) - wave * np.sin(omega) - 0.4 * omega**2 * end
        assert response(model, omega)[:, 0] == pytest.approx(
            [end / force, -mount / force], rel=1e-4
        )


def test_attachments_at_points_and_between_places_close_a_loop_round_the_bare_part(bar):
    a, b, d = {"point": [1.7, 0.1, 0.2]}, {"boundary": "middle"}, [1, 2, -2]
    places = [(a, axis) for axis in axes("3D")] + [(a, d), (b, d)]
    ports = [[port(kind, axis, **at) for at, axis in places] for kind in ("force", "position")]
    keys = {
        "masses": {"m": a | {"mass": 0.3}},
        "springs": {
            "link": a | {"to": b, "direction": d, "stiffness": 2, "damping": 0.1},
            "dashpot": a | {"damping": 0.05},
        },
    }
    bare, s = response(bar("mixed 3D", *ports, degree=1), 0.8), 0.8j
    link = (2 + 0.1 * s) * np.array([[1, -1], [-1, 1]])
    added = la.block_diag((0.3 * s * s + 0.05 * s) * np.eye(3), link)
    expected = np.linalg.solve(np.eye(5) + bare @ added, bare)
    assert response(bar("mixed 3D", *ports, degree=1, **keys), 0.8) == pytest.approx(expected)


def test_a_spring_and_a_damper_may_be_parameters(bar):
    x, _ = axes("2D")
    tip = {"boundary": "cold", "direction": x}

    def mounted(k, c, **more):
        return bar(
            "mixed 2D", [tip], [tip], springs={"s": tip | {"stiffness": k, "damping": c}}, **more
        )

    ranges = {"k": {"range": [1, 9]}, "c": {"range": [0.5, 2]}}
    model = mounted("k", "c", parameters=ranges)
    rom = reduce(model, tolerance=1e-3, norm="peak", band=(0, 2)).at(k=2, c=1)
    assert rom.evaluate(1.5j) == pytest.approx(response(mounted(2, 1), 1.5), rel=1e-2)


@pytest.fixture
def tilted(slab):
    """The slab turned in space, with its faces y = 0 and z = 0 as `side` and `floor`."""

    def make(dimension):
        part = slab(dimension)
        cells = part.groups["slab"]
        facets = np.vstack([np.delete(cells, k, axis=1) for k in range(dimension + 1)])
        for axis, name in list(enumerate(("side", "floor"), 1))[: dimension - 1]:
            part.groups[name] = facets[(part.points[facets, axis] == 0).all(axis=1)]
        walls = [name for name in ("hot", "side", "floor") if name in part.groups]
        part.groups["corner"] = np.vstack([part.groups[name] for name in walls])
        turn = Rotation.from_rotvec([0.3, -0.5, 0.7] if dimension == 3 else [0, 0, 0.7]).as_matrix()
        part.points = part.points @ turn.T
        return part, turn[:dimension, :dimension].T, walls

    return make


@pytest.mark.parametrize("is_one_group", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_oblique_sliding_faces_let_a_bar_contract_freely(bar, tilted, dimension, is_one_group):
    part, turned, walls = tilted(dimension)
    (x, y, *_), walls = turned.tolist(), ["corner"] if is_one_group else walls
    far = {"point": (np.array([2, 0.5, 0.25][:dimension]) @ turned).tolist()}
    outputs = [port("position", x, **far), port("position", y, **far), port("stress", x, **far)]
    outputs += [port("reaction", x, boundary=walls[0]), port("reaction", y, boundary=walls[-1])]
    inputs = [port("force", x, boundary="cold"), port("gravity", np.add(x, y).tolist())]
    keys = {"boundaries": {name: {"sliding": True} for name in walls}, "poisson": 0.3, "part": part}
    G, stress = response(bar(f"{dimension}D", inputs, outputs, **keys)), 1 / AREA[dimension]
    expected = [2 * stress / 12, -0.3 * 0.5 * stress / 12, stress, -1, 0]
    assert G[:, 0] == pytest.approx(expected, abs=1e-9)
    weight = 6 * AREA[dimension] / np.sqrt(2)
    assert G[3:, 1] == pytest.approx([-weight, -weight * (walls[-1] != "floor")], abs=1e-9)


def test_a_ring_on_a_sliding_bore_turns_freely(box, build, structure):
    part = box("quad", (2, 24))
    angle, radius = part.points[:, 1] * 2 * np.pi / 0.5, 1 + part.points[:, 0]
    part.points = np.c_[radius * np.cos(angle), radius * np.sin(angle), 0 * angle]
    number = np.arange(len(angle))
    number[24::25] -= 24  # close it
    part.groups = {name: number[np.array(rows)] for name, rows in part.groups.items()}
    keys = structure(2) | {"boundaries": {"hot": {"sliding": True}}, "degree": 2}
    model = build(part, **keys)
    squares = la.eigvalsh(dense(model.K), dense(model.M))
    assert abs(squares[0]) < 1e-9 * squares[1]


@pytest.mark.parametrize("ranks", [2, 7])
def test_the_rows_do_not_depend_on_the_ranks(configure, structure, tilted, ranks):
    part, turned, _ = tilted(3)
    x, inside = turned[0].tolist(), {"point": ([0.2, 0.1, 0.1] @ turned).tolist()}
    keys = structure(3, 0.3) | {
        "boundaries": {"hot": {"fixed": True}, "side": {"sliding": True}},
        "springs": {"s": {"boundary": "cold", "to": inside, "stiffness": 2, "damping": 1}},
        "masses": {"m": inside | {"mass": 2}},
        "inputs": {"a": port("base_acceleration", x), "b": port("moment", Z, boundary="cold")},
        "outputs": {"a": port("reaction", x, boundary="hot"), "b": port("stress", x, **inside)},
    }
    settings = configure(part, **keys)
    whole, parts = (
        assemble_rows(settings),
        [assemble_rows(settings, k, ranks) for k in range(ranks)],
    )
    assert whole.size == len(mesh_numbering(settings).nodes) == 3 * 24 - 8
    for name in "M", "damping", "K":
        stacked = sp.vstack([one.matrices[name] for one in parts])
        assert dense(stacked) == pytest.approx(dense(whole.matrices[name]).T, abs=1e-13)
    for name in "B", "Ct", "Cvt", "Cat":
        assert np.vstack([getattr(one, name) for one in parts]) == pytest.approx(
            getattr(whole, name)
        )
    assert all(np.array_equal(one.matrices["D"], whole.matrices["D"]) for one in parts)


X, TIP = [1, 0], {"boundary": "cold"}
MODULUS = {
    "materials": {"slab": {"youngs_modulus": "E", "poisson_ratio": 0, "density": 1}},
    "parameters": {"E": {"range": [1, 2]}},
}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"inputs": {"a": port("gravity", X, **TIP)}}, "whole model, so leave 'boundary' out"),
        ({"inputs": {"a": port("moment", X, **TIP)}}, r"inputs.a.direction: .* \[0, 0, 1\]"),
        ({"outputs": {"a": port("reaction", X, **TIP)}}, "sliding boundary, and those are: hot"),
        ({"outputs": {"a": port("reaction", X, spring="s")}}, "there is no spring 's'"),
        ({"outputs": {"a": port("position", X, normal=X, **TIP)}}, "'quantity: stress'"),
        ({"outputs": {"a": port("stress", X, **TIP)}, **MODULUS}, "outputs.a: .* a parameter"),
        ({"outputs": {"a": port("reaction", X, boundary="hot")}, **MODULUS}, "a parameter acts"),
        ({"boundaries": {"hot": {"fixed": True, "sliding": True}}}, "or else 'sliding"),
        ({"boundaries": {"cold": {"sliding": True}}}, "inputs.tip: all its nodes are fixed"),
        ({"springs": {"s": TIP}}, "springs.s: give 'stiffness'"),
        ({"springs": {"s": TIP | {"to": TIP, "stiffness": 1}}}, "the same place"),
        ({"springs": {"s": TIP | {"damping": 1}}, "damping": {"ratio": 0.1}}, "Rayleigh"),
        ({"masses": {"m": {"boundary": "tip", "mass": 1}}}, "masses.m: .* no boundary 'tip'"),
    ],
)
def test_a_faulty_entry_is_refused_by_its_cause(slab, build, structure, keys, words):
    with pytest.raises(InputError, match=words):
        build(slab(), **structure() | keys)


def test_an_accelerometer_on_a_shaken_base_does_not_hide_the_other_outputs(bar):
    y = [0, 1]
    outputs = [port("acceleration", y, boundary="cold"), port("stress", X, point=[1.5, 0])]
    inputs = [port("base_acceleration", y), port("moment", Z, boundary="cold")]
    model = bar("mixed 2D", inputs, outputs, damping={"mass": 0.01, "stiffness": 0.01})
    rom = reduce(model, tolerance=1e-2, norm="peak", band=(0, 4))
    omega = np.r_[
        np.linspace(0, 4, 30), rom.poles.imag[(rom.poles.imag > 0) & (rom.poles.imag < 4)]
    ]
    G = np.array([response(model, w) for w in omega])
    errors = abs(rom.evaluate(1j * omega) - G).max(axis=0) / abs(G).max(axis=0)
    assert errors.max() <= 1.1 * rom.channel_error <= 1.1e-2
