"""Several ranks read a file in parts, and get what one rank gets: the matrix, or its error."""

import io
import tracemalloc
import zlib

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from lrtan_sparse.formats import parts, spans
from lrtan_sparse.formats.file import File
from lrtan_sparse.formats.parts import Share
from tests import part_cases
from tests.formats import writers
from tests.part_cases import FAULTS, REAL, SIDES, SQUARES, WHOLE
from tests.recording import recorded_on

outcomes = recorded_on(part_cases, ("real", 3))


def joined(outcomes, case, name):
    return np.vstack([found[case][0][0][name] for found in outcomes])


def test_the_ranks_hold_the_rows_of_the_matrix_that_was_written(outcomes):
    for case, (M, _) in SQUARES.items():
        assert_array_equal(joined(outcomes, case, "A"), M, case, strict=True)
    for case, (name, M, _) in SIDES.items():
        assert_array_equal(joined(outcomes, case, name), M if name == "B" else M.T, case)


def test_no_rank_reads_the_whole_where_the_format_has_parts(outcomes):
    assert {case for case in [*SQUARES, *SIDES] if outcomes[0][case][1]} == WHOLE


def test_errors_warnings_and_what_damage_leaves_are_as_on_one_rank(outcomes):
    for case, _, _ in part_cases.cases():
        (_, notes), _, (alone, notes_alone) = outcomes[0][case]
        assert notes == notes_alone, case
        if isinstance(alone, str):
            assert [found[case][0][0] for found in outcomes] == [alone] * len(outcomes), case
        else:
            for name, M in alone.items():
                assert_array_equal(joined(outcomes, case, name), M, case, strict=True)
    for words in FAULTS:
        assert words in outcomes[0][words][0][0]


def test_the_width_of_a_graph_is_found_though_no_rank_holds_it(outcomes):
    widths = {"square": 20, "bar": 16, "chain": pytest.approx(1, abs=1), "many parts": None}
    assert [{case: found[case] for case in widths} for found in outcomes] == [widths] * 3


def test_a_fault_is_named_in_a_file_that_one_rank_could_not_hold(outcomes):
    for found in outcomes:
        assert "given: A holds NaN in row 1, column 11" in found["too large"]
        assert "too large" in found["too large"]


def test_rank_0s_file_counts_where_other_nodes_have_their_own(outcomes):
    assert_array_equal(np.vstack([found["other files"]["A"] for found in outcomes]), REAL)


@pytest.mark.parametrize(
    "write",
    [
        lambda M: writers.mat({"A": M}),
        lambda M: writers.mat({"A": M}, do_compression=True),
        lambda M: writers.mat73({"A": M}),
        writers.matrix_market,
        writers.encoded,
    ],
)
def test_reading_a_sixteenth_takes_less_memory_than_the_matrix_has(write, tmp_path):
    M = sp.diags_array(np.arange(1.0, 102), offsets=range(-50, 51), shape=(1200, 1200)).tocsc()
    (path := tmp_path / "matrix").write_bytes(write(M))
    file = File(path)
    tracemalloc.start()
    part = file.read_part("A", Share(7, 16))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert part.held.nnz == pytest.approx(M.nnz / 16, rel=0.1)
    assert peak < M.data.nbytes + M.indices.nbytes


def test_any_stretch_of_a_compressed_stream_is_found_in_any_order(monkeypatch):
    monkeypatch.setattr(spans, "_STEP", 500)
    monkeypatch.setattr(spans, "_PIECE", 30)
    generator = np.random.default_rng(1)
    data = generator.integers(0, 4, 3000, np.uint8).tobytes() + bytes(3000)
    packed = zlib.compress(data)
    stream = spans.Deflated(io.BytesIO(b"before" + packed + b"after"), 6, len(packed))
    for start, stop in np.sort(generator.integers(0, len(data), (50, 2))).tolist():
        assert bytes(spans.Span(stream, range(len(data)))[start:stop]) == data[start:stop]
    stream.verify(len(data))
    with pytest.raises(ValueError, match="cannot be unpacked"):
        stream.verify(len(data) - 2)


def test_each_line_belongs_to_one_share_however_many_there_are(tmp_path):
    body = b"1\n\n22 22 22 22 22\n3\n44\n"
    (path := tmp_path / "text").write_bytes(b"head\n" + body)
    for ranks in range(1, len(body) + 3):
        shares = (parts.blocks_of_lines(path, 5, Share(rank, ranks)) for rank in range(ranks))
        assert b"".join(map(b"".join, shares)) == body
