"""Parts and assemblies from meshes, through the command."""

import json
import runpy
import shutil

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from ruamel.yaml import YAML
from scipy.sparse.linalg import splu

from lrtan_sparse import ReducedModel, connect
from lrtan_sparse.config import Part, read_config, whole_model
from lrtan_sparse.run import main
from tests import gallery, launch
from tests.components import blocks
from tests.components.blocks import channel_error, response

write_boxes = runpy.run_path(launch.ROOT / "meshes/boxes.py")["write_boxes"]

# In millimetres. Each part's grid has lines through the edges of what lies on it.
INNER, MIDDLE, OUTER = ((-4, 4),) * 2, ((-8, 8),) * 2, ((-12, 12),) * 2
STACK = {
    "chip": ([(*INNER, (12, 12.5))], {"bottom": ("bottom", 12)}, 130),
    "spreader": (
        [(*MIDDLE, (10, 11.5)), (*INNER, (11.5, 12))],
        {"bottom": ("bottom", 10), "top": ("top", 12)},
        390,
    ),
    "sink": (
        [(*OUTER, (0, 9)), (*MIDDLE, (9, 10))],
        {"air": ("bottom", 0), "top": ("top", 10)},
        200,
    ),
}
JOINTS = [
    {"between": ["chip.bottom", "spreader.top"], "resistance": 0.1},
    {"between": ["spreader.bottom", "sink.top"], "resistance": 0.05},
]
OMEGA = np.r_[0, np.geomspace(1e-3, 1e4, 15)]


def stack(folder, tie=None):
    parts = {}
    for name, (boxes, surfaces, conductivity) in STACK.items():
        write_boxes(folder / f"{name}.inp", [(name, box) for box in boxes], (4, 4, 3), surfaces)
        model = {
            "mesh": f"{name}.inp",
            "physics": "heat",
            "materials": {
                name: {"conductivity": conductivity, "density": 3000, "specific_heat": 800}
            },
            "interface": {"boundaries": [face for face in surfaces if face != "air"], "tie": tie},
        }
        parts[name] = {"model": model, "reduction": {"tolerance": 1e-3}}
    corner = {"corner": {"point": [0.004, 0.004, 0.0125]}}
    parts["chip"]["model"] |= dict.fromkeys(
        ("inputs", "outputs"), {"die": {"region": "chip"}} | corner
    )
    parts["sink"]["model"] |= {
        "boundaries": {"air": {"convection": 2000}},
        "outputs": {"base": {"boundary": "air"}},
    }
    return {"model": {"parts": parts, "joints": JOINTS}, "reduction": {"tolerance": 1e-4}}


def written(folder, config, name="run.yaml"):
    (folder / name).write_text(json.dumps(config))
    return str(folder / name)


def unreduced(path):
    settings = read_config(path).model
    parts = {name: whole_model(part, path) for name, part in settings.parts.items()}
    return connect(parts, settings.joints)


@pytest.mark.parametrize("tie", [None, "average"])
def test_a_stack_through_contact_resistances_matches_the_whole(tie, tmp_path):
    assert main([written(tmp_path, stack(tmp_path, tie)), "--quiet"]) == 0
    rom, G = ReducedModel.load(tmp_path / "out"), response(unreduced(tmp_path / "run.yaml"), OMEGA)
    assert rom.output_names == ("chip.die", "chip.corner", "sink.base")
    assert channel_error(G, rom.evaluate(1j * OMEGA)) < 1e-3
    assert_allclose(rom.evaluate(0), G[0], rtol=1e-8)
    assert rom.evaluate(0)[2, 0] == pytest.approx(1 / (2000 * 0.024**2))  # all heat leaves there


@pytest.mark.parametrize("degree", [1, 2])
def test_a_resistance_is_spread_over_a_face_as_a_film_is(degree, tmp_path):
    model = stack(tmp_path)["model"]["parts"]["sink"]["model"]
    model |= {"degree": degree, "inputs": {"spot": {"point": [0.008, 0.008, 0.01]}}}
    model["outputs"] = {"far": {"point": [-0.012, 0, 0]}}
    bare = model | {"boundaries": {}, "interface": {"boundaries": ["air"]}}
    film, bare = (whole_model(Part.parse({"model": x}, tmp_path), tmp_path) for x in (model, bare))
    joint = {"between": ["sink", "ground"], "resistance": 1 / (2000 * 0.024**2)}
    assert_allclose(
        *(gallery.response(x, [0, 1]) for x in (film, connect({"sink": bare}, [joint]))), rtol=1e-9
    )


def test_only_a_part_that_has_changed_is_reduced_again(tmp_path, capsys):
    config = stack(tmp_path, "rigid") | {"report": False}
    for name, part in config["model"]["parts"].items():
        config["model"]["parts"][name] = written(tmp_path, part | {"report": False}, f"{name}.yaml")

    def reduced():
        assert main([written(tmp_path, config)]) == 0
        printed = capsys.readouterr().out
        return [name for name in STACK if f"Part '{name}': reducing" in printed]

    assert reduced() == list(STACK)
    before = ReducedModel.load(tmp_path / "out").evaluate(0)[0, 0]
    config["model"]["joints"] = [JOINTS[0] | {"resistance": 0.6}, JOINTS[1]]
    assert reduced() == []
    assert ReducedModel.load(tmp_path / "out").evaluate(0)[0, 0] == pytest.approx(before + 0.5)
    boxes, surfaces, _ = STACK["sink"]
    write_boxes(tmp_path / "sink.inp", [("sink", box) for box in boxes], (4, 4, 2), surfaces)
    (tmp_path / "out/parts/chip/rom.mat").write_bytes(b"damaged")
    assert reduced() == ["chip", "sink"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            "model.joints=[[chip.bottom, sink.top]]",
            "'chip.bottom' and 'sink.top': 'sink.top' has 25",
        ),
        ("model.parts.sink.model.interface.boundaries=[lid]", "has no boundary 'lid'"),
        ("model.parts.sink.export=[op4]", "takes a structure with model.interface"),
        ("model.parts.sink.reduction.refine=true", "leave reduction.refine out"),
        ("model.parts.sink=run.yaml", "the part 'sink' is an assembly of itself"),
    ],
)
def test_a_mistake_is_refused_before_any_part_is_reduced(change, message, tmp_path, capsys):
    assert main([written(tmp_path, stack(tmp_path)), "--set", change]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out/parts").exists()


def test_check_describes_a_part_and_an_assembly_and_writes_nothing(tmp_path, capsys):
    config = stack(tmp_path)
    assert main([written(tmp_path, config["model"]["parts"]["spreader"]), "--check"]) == 0
    assert "34 unknowns: 25 on bottom, 9 on top" in capsys.readouterr().out
    assert main([written(tmp_path, config), "--check"]) == 0
    assert "2 inputs, 3 outputs" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("ranks", [3])
def test_several_ranks_reduce_and_join_matrices_and_meshes(ranks, tmp_path, mpi_python):
    bar = blocks.steel((0, 0.3), (10, 2, 1))
    scipy.io.savemat(tmp_path / "bar.mat", {"M": bar.M, "K": bar.K})
    rows = bar.at(0, 0.3).tolist()[::-1]
    model = {"file": "bar.mat", "damping": {"ratio": 0.02}, "interface": {"unknowns": rows}}
    config = stack(tmp_path, "average")
    config["model"]["parts"]["bar"] = {
        "model": model,
        "reduction": {"tolerance": 1e-3, "band": [0, 4e4], "basis": True},
    }
    parts = config["model"]["parts"]
    del parts["chip"]["reduction"], parts["spreader"]["reduction"]  # these stay full
    parts["sink"] |= {"reduction": {"tolerance": 1e-3, "band": [0, 1]}, "report": False}
    parts["bar"]["report"] = config["report"] = False
    config["model"]["joints"] = [*JOINTS, ["bar", "ground"]]
    config["reduction"] |= {"norm": "peak", "band": [0, 1]}
    command = ["-m", "lrtan_sparse.run", written(tmp_path, config), "--quiet"]
    done = mpi_python(command, ranks, timeout=200)
    assert done.returncode == 0, done.stderr
    part = ReducedModel.load(tmp_path / "out/parts/bar")
    true, own = (blocks.modes(x.M, x.K)[0][6:10] for x in (bar, part.structured))
    assert (part.ranks, own) == (ranks, pytest.approx(true, rel=1e-4))
    V = np.load(tmp_path / "out/parts/bar/basis_structured.npy")
    assert_allclose(V[np.array(rows) - 1], np.eye(18, V.shape[1]), atol=1e-8)
    G = response(unreduced(tmp_path / "run.yaml"), OMEGA[:7])
    assert channel_error(G, ReducedModel.load(tmp_path / "out").evaluate(1j * OMEGA[:7])) < 1e-3


def test_the_power_module_gives_its_zth_on_any_cold_plate(shared, tmp_path):
    config = YAML(typ="safe").load(shared / "cases/thermal/case_port.yaml")
    shutil.copy(shared / "cases/thermal/module.msh", tmp_path)
    config["model"]["interface"] = {"boundaries": ["cool"], "tie": "average"}
    assert main([written(tmp_path, config), "--quiet", "--set", "report=false"]) == 0
    whole = whole_model(read_config(tmp_path / "run.yaml"), tmp_path)
    # The transform of Zth at s = 1/t. The plate is a feedback from the case's port to itself.
    for plate in 0.001, 0.05, 5:
        joint = {"between": ["module", "ground"], "resistance": plate}
        small = connect({"module": tmp_path / "out"}, [joint])
        for s in 1e3, 30, 1, 1e-2:
            Z = whole.C @ splu((s * whole.E - whole.A).tocsc()).solve(whole.B)
            true = Z[0, 0] - Z[0, 1] * Z[1, 0] / (Z[1, 1] + plate)
            assert response(small, [-1j * s])[0, 0, 0].real == pytest.approx(true, rel=1e-3)
