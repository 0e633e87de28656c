"""Assemblies, against the uncut structure and against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, Model, connect, reduce
from tests.components import blocks
from tests.components.blocks import response

OMEGA = np.array([0.0, 0.3, 1.1, 4.0])
S = 1j * OMEGA


def mass(m=1.0, k=0.0, name="x", damping=None, **interface):
    """A mass on a spring, which is its own interface."""
    given = {
        "interface": {"unknowns": [1], **interface},
        "input_names": ["f"],
        "output_names": [name],
    }
    return Model.second_order([[m]], [[k]], [1], [1], damping=damping, **given)


def body(capacity=1.0):
    return Model([[0.0]], [1], [1], E=[[capacity]], interface={"unknowns": [1]})


@pytest.mark.parametrize(
    ("cuts", "damping"),
    [
        ([0.3], {"ratio": 0.02}),
        ([0.2, 0.4], {"ratio": 0.005}),
        ([0.2, 0.4], {"mass": 20, "stiffness": 1e-6}),
    ],
)
def test_reduced_parts_join_into_the_whole_structure(cuts, damping):
    whole, parts = blocks.cantilever(cuts, (18, 2, 1), damping)
    errors, band = blocks.judge(whole, 6000), (0, "6 kHz")
    assert max(errors(connect(parts))) < 1e-6
    roms = {name: reduce(part, tolerance=1e-3, band=band) for name, part in parts.items()}
    assembly = connect(roms)
    assert max(errors(assembly)) < 1e-3
    assert max(errors(connect(roms | {"a": parts["a"]}))) < 1e-3
    again, omega = (
        reduce(assembly, tolerance=1e-3, norm="peak", band=band),
        np.linspace(0, 37e3, 30),
    )
    true = response(whole, np.r_[omega, abs(again.poles[abs(again.poles) < 37e3])])
    assert (abs(again.evaluate(1j * omega) - true[:30]) < 3e-3 * abs(true).max(axis=0)).all()
    assert "0 to 6000 Hz" in again.notes[-1]


def test_an_assembly_keeps_an_interface_and_is_a_part_again():
    whole, parts = blocks.cantilever([0.2, 0.4], (18, 2, 1), {"ratio": 0.02})
    goal = {"tolerance": 1e-3, "band": (0, "4 kHz")}
    roms = {name: reduce(part, **goal) for name, part in parts.items()}
    arm = reduce(connect({"b": roms["b"], "c": roms["c"]}, interface=["b.left"]), **goal)
    joined = connect({"a": roms["a"], "arm": arm}, [("a", "arm.b_left")])
    assert max(blocks.judge(whole, 4000)(joined)) < 2e-3


@pytest.mark.parametrize("tie", ["rigid", "average"])
def test_a_full_part_with_a_tie_is_its_reduced_one(tie):
    bar = blocks.steel((0, 0.3), (8, 2, 1))
    interface = bar.interface(root=bar.at(0, 0), tip=bar.at(0, 0.3)) | {"tie": tie}
    part = Model.second_order(bar.M, bar.K, damping={"ratio": 0.02}, interface=interface)
    joints = [{"between": ["p.root", "ground"], "stiffness": [1e9] * 3 + [1e5] * 3}]
    full, small = (
        connect({"p": x}, joints) for x in (part, reduce(part, tolerance=1e-3, band=(0, "5 kHz")))
    )
    assert max(blocks.judge(full, 5000)(small)) < 1e-3
    flexibility = response(small, [0])[0].real
    assert_allclose(flexibility.diagonal()[:6], [1e-9] * 3 + [1e-5] * 3, rtol=1e-7)


def test_springs_and_dampers_give_the_closed_form():
    joints = [
        {"between": ["a", "b"], "stiffness": 3, "damper": 0.2},
        {"between": ["ground", "b"], "damper": 0.5},
    ]
    model = connect({"a": mass(2, 5), "b": mass(1, 1)}, joints)
    P = [
        [[5 + 2 * s * s + z, -z], [-z, 1 + 0.5 * s + s * s + z]]
        for s, z in zip(S, 3 + 0.2 * S, strict=True)
    ]
    assert_allclose(response(model, OMEGA), np.linalg.inv(P))
    assert (model.input_names, model.output_names) == (("a.f", "b.f"), ("a.x", "b.x"))


def test_a_common_ratio_is_that_of_the_assembly_beside_a_damper():
    parts = {"a": mass(1, 3, damping={"ratio": 0.1}), "b": mass(1, 5, damping={"ratio": 0.1})}
    joints = [("a", "b"), {"between": ["a", "ground"], "damper": 0.3}]
    assert connect(parts, joints).damping.toarray() == pytest.approx(0.3 + 2 * 0.1 * 4)
    assert connect(parts, damping={"stiffness": 0.5}).damping.toarray() == pytest.approx(4)
    mixed = connect(parts | {"b": mass(1, 5)})
    assert mixed.damping.toarray() == pytest.approx(2 * 0.1 * 3**0.5)
    assert "differ in their damping" in reduce(mixed, 2).notes[-1]


def test_resistances_give_the_closed_form():
    joints = [
        {"between": ["a", "b"], "resistance": 2},
        {"between": ["b", "ground"], "resistance": 5},
    ]
    model = connect({"a": body(3), "b": body(7)}, joints, inputs=["a.u1"], outputs=["a.y1"])
    assert_allclose(response(model, OMEGA).ravel(), 1 / (3 * S + 1 / (2 + 1 / (7 * S + 0.2))))


@pytest.mark.parametrize("output", ["C", "Cv", "Ca"])
def test_signals_close_the_loop_of_a_structure_and_a_controller(output):
    names = {"input_names": ["force"], "output_names": ["motion"]}
    plant = Model.second_order([[2]], [[8]], [1], **{output: [1]}, damping={"ratio": 0.05}, **names)
    control = Model([[-3]], [1], [-4], [[-0.5]], input_names=["motion"], output_names=["force"])
    G = S ** ["C", "Cv", "Ca"].index(output) / (2 * S**2 + 0.4 * S + 8)
    ports = {"inputs": ["force"], "outputs": ["motion"]}
    by_name = connect({"plant": plant, "control": control}, **ports)
    assert_allclose(response(by_name, OMEGA).ravel(), G / (1 + G * (0.5 + 4 / (S + 3))), atol=1e-14)
    signal = {"output": "plant.motion", "input": "control.motion", "gain": 2}
    series = connect({"plant": plant, "control": reduce(control, 1)}, [signal], outputs=["force"])
    assert_allclose(response(series, OMEGA).ravel(), -2 * G * (0.5 + 4 / (S + 3)), atol=1e-14)


def end(scale=1.0, shift=0.0, cells=(1, 1, 1), **more):
    block = blocks.steel((0, 0.1), cells)
    interface = block.interface(end=block.at(0, 0)) | more
    interface["points"] = scale * interface["points"] + shift
    return Model.second_order(block.M, block.K, interface=interface)


def labelled(dof, node=7):
    return mass(labels=[{"node": node, "dof": dof}])


LAG = Model([[-1]], [1], [1], [[1]])


@pytest.mark.parametrize(
    ("a", "b", "joints", "message"),
    [
        (end, lambda: end(1000), [("a", "b")], "'a' and 'b': .* millimetres"),
        (end, lambda: end(1000), None, "'a' and 'b': .* millimetres"),
        (end, lambda: end(shift=0.5), None, "'a' and 'b': by position, 12 of their 12"),
        (
            end,
            lambda: end(cells=(1, 2, 1)),
            [("a.end", "b.end")],
            "'b.end' has 18 unknowns, but 'a.end' has 12",
        ),
        (end, lambda: end(cells=(1, 2, 1)), None, "'a' and 'b': only 12 of the 18"),
        (lambda: end(units="SI"), lambda: end(units="mm"), None, "'a' and 'b': their units differ"),
        (end, end, [("a.ned", "b")], "'a.ned' and 'b': .* Did you mean 'end'"),
        (end, end, [("a", "c")], "'a' and 'c': there is no part 'c'"),
        (
            lambda: end(tie="rigid"),
            end,
            [{"between": ["a", "ground"], "stiffness": 1}],
            "list of 6 values",
        ),
        (mass, body, [("a", "b")], "'a' and 'b': one is a structure"),
        (mass, mass, [{"between": ["a", "b"], "resistance": 1}], "'a' and 'b': .* no 'resistance'"),
        (body, body, [{"between": ["a", "b"], "stiffness": 1}], "'a' and 'b': .* no spring"),
        (lambda: labelled(1), lambda: labelled(1, 8), None, "'a' and 'b': by node"),
        (
            lambda: labelled(1),
            lambda: labelled(4),
            [{"between": ["a", "b"], "match": "order"}],
            "7_UX would meet 7_ROTX",
        ),
        (mass, lambda: LAG, [("a", "b")], "'a' and 'b': the part 'b' has no interface"),
        (mass, lambda: LAG, None, "'b' has no interface, and no signal .* 'a'"),
        (
            mass,
            lambda: LAG,
            [{"output": "a.y", "input": "b.u1"}],
            "from 'a.y' to 'b.u1': there is no output",
        ),
        (mass, lambda: LAG, [{"output": "b.y1", "input": "b.u1"}], "'b.y1' to 'b.u1' form a loop"),
    ],
)
def test_a_mismatch_names_the_pair(a, b, joints, message):
    with pytest.raises(InputError, match=message):
        connect({"a": a(), "b": b()}, joints)
