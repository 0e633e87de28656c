"""Exported superelements, read by other programs' readers and by our own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, Model, ReducedModel, connect, load_model, reduce
from tests.components import blocks
from tests.components.blocks import dense, modes, response

BAR = blocks.steel((0, 0.5), (12, 2, 1))
ENDS = BAR.interface(right=BAR.at(0, 0.5), left=BAR.at(0, 0))
KINDS = {"named": ENDS, "tied": ENDS | {"tie": "average"}, "unnamed": {"unknowns": BAR.at(0, 0)}}


@pytest.fixture(scope="module", params=KINDS)
def exported(request, tmp_path_factory):
    force, folder = BAR.probe([0.25, 0, 0], 3), tmp_path_factory.mktemp(request.param)
    given = {"damping": {"ratio": 0.02}, "interface": KINDS[request.param]}
    model = Model.second_order(BAR.M, BAR.K, force, force, **given)
    reduce(model, tolerance=1e-3, band=(0, "3 kHz")).save(folder, report=False)
    rom = ReducedModel.load(folder)
    for suffix in "pch", "op4", "inp":
        rom.export(folder / f"rom.{suffix}")
    return rom, folder


def assert_same_modes(rom, M, K, labels=None, is_dmig=False):
    """A card has 12 digits, which is too few for the artificial modes far above the band."""
    own = modes(rom.structured.M, rom.structured.K, 1e9)[0]
    chosen = slice(6, sum(own < (2 * np.pi * 6000) ** 2) if is_dmig else None)
    assert_allclose(modes(M, K, 1e9)[0][chosen] ** 0.5, own[chosen] ** 0.5, rtol=1e-9)
    if labels is not None:
        labels = [tuple(map(int, label)) for label in labels]
        rows = [
            labels.index(one) for one in zip(rom.interface.nodes, rom.interface.dofs, strict=True)
        ]
        own = dense(rom.structured.K)[: len(rows), : len(rows)]
        assert_allclose(dense(K)[np.ix_(rows, rows)], own, rtol=1e-8)


def test_pyyeti_reads_the_same_modes(exported):
    nastran = pytest.importorskip("pyyeti.nastran")
    rom, folder = exported
    cards, matrices = (
        nastran.rddmig(str(folder / "rom.pch")),
        nastran.op4.read(str(folder / "rom.op4")),
    )
    assert_same_modes(rom, cards["maax"].values, cards["kaax"].values, cards["kaax"].index, True)
    assert_same_modes(rom, matrices["maax"], matrices["kaax"], matrices["dofmap"])


@pytest.mark.filterwarnings("ignore")
def test_pynastran_reads_the_same_modes(exported):
    bdf, op4 = (pytest.importorskip(f"pyNastran.{name}.{name}") for name in ("bdf", "op4"))
    rom, folder = exported
    deck = bdf.read_bdf(str(folder / "rom.pch"), punch=True, xref=False, debug=None)
    (M, _, _), (K, rows, _) = (
        deck.dmig[name].get_matrix(is_sparse=False) for name in ("MAAX", "KAAX")
    )
    assert_same_modes(rom, M, K, [rows[k] for k in range(len(K))], True)
    for node, point in zip(
        rom.interface.nodes, rom.interface.points if deck.nodes else (), strict=False
    ):
        assert_allclose(deck.nodes[node].xyz, point, atol=1e-10)
    assert len(deck.spoints) + (rom.interface.dofs > 0).sum() == len(K)
    matrices = op4.read_op4(str(folder / "rom.op4"), debug=None)
    assert_same_modes(rom, *(matrices[name].data for name in ("MAAX", "KAAX", "DOFMAP")))


@pytest.mark.parametrize("suffix", ["pch", "op4", "inp"])
def test_our_readers_take_it_back_as_a_part(exported, suffix):
    if suffix == "op4":
        pytest.importorskip("pyyeti")
    rom, folder = exported
    nodes = list(dict.fromkeys(rom.interface.nodes.tolist()))
    picks = {"C": {"transpose": "B"}} if suffix == "pch" else {}
    back = load_model(folder / f"rom.{suffix}", interface={"nodes": nodes}, **picks)
    assert_same_modes(rom, back.M, back.K, is_dmig=suffix == "pch")
    assert list(back.interface.nodes) == list(rom.interface.nodes)
    assert not back._notes
    omega, held = [0, 900, 7000], [("p", "ground")]
    if suffix != "inp":  # that has no loads
        G, R = (response(connect({"p": x}, held, damping={"mass": 9}), omega) for x in (rom, back))
        assert_allclose(R, G, rtol=1e-9)
    assert back.damping.trace() == pytest.approx(rom.structured.damping.trace(), rel=1e-12)


def test_only_a_structure_with_an_interface_is_a_superelement(tmp_path):
    heat = Model([[-2, 1], [1, -2]], interface={"unknowns": [1]})
    for model in heat, Model.second_order([[1]], [[1]], [1], [1], damping=[[1]]):
        with pytest.raises(InputError, match="takes a structure with"):
            reduce(model, 2).export(tmp_path / "rom.pch")
