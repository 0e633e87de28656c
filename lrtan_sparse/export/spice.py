"""A SPICE subcircuit of resistors, capacitors and linear controlled sources.

Every inner node has 1 Ω to ground, and controlled currents that flow into it. Node 0 serves as that
ground, so the reference pin may float without costing the states any digits.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from lrtan_sparse.dense.parametric import AffineModel
from lrtan_sparse.export.names import distinct, printable, renamings
from lrtan_sparse.export.network import Network
from lrtan_sparse.export.ports import Ports, exportable
from lrtan_sparse.export.sizes import SLOWEST, row_sizes
from lrtan_sparse.model import Array
from lrtan_sparse.progress import channels, counted
from lrtan_sparse.version import version_of

# Words that have a meaning in a call of a subcircuit or in an expression, and our own.
_RESERVED = re.compile(
    "m|params?|temp|temper|time|hertz|pi|gmin|true|false|and|or|not|div|mod|if|defined|gnd"
    "|a?(sin|cos|tan)h?|arctan|sqrt?|exp|ln|log|log10|abs|pow|pwr|max|min|n?int|sgn|ceil|floor"
    "|ternary_fcn|a?gauss|a?unif|limit|vec|var|poly|table|value|rom|ref",
    re.IGNORECASE,
)
_LONGEST = 40  # characters of a name that go into an identifier


def subcircuit(model: AffineModel, ports: Ports) -> tuple[bytes, list[str]]:
    """The bytes of the netlist, and notes for the user."""
    model = exportable(model, ports, "a SPICE subcircuit")
    network = Network.of(model)
    wanted = [parameter.name for parameter in model.parameters]
    kinds = ["parameter"] * len(wanted)
    symbols = distinct(wanted, kinds, _symbol, key=str.lower)
    outputs, inputs = model.D.shape
    if ports.collocated:
        pins = into = out_of = _pins("port", inputs, ports.input_names or ports.output_names)
    else:
        into = _pins("in", inputs, ports.input_names)
        out_of = _pins("out", outputs, ports.output_names)
        pins = into + out_of
    defaults = [f"{s}={float(p.middle)!r}" for s, p in zip(symbols, model.parameters, strict=True)]
    head = " ".join([".subckt rom", *pins, "ref", *(["params:", *defaults] if defaults else [])])
    lines = [
        *_legend(model, ports, into, out_of, symbols),
        *_continued(head),
        *_elements(network, ports.collocated, into, out_of, symbols),
        ".ends",
    ]
    notes = renamings("the SPICE subcircuit", wanted, kinds, symbols)
    if network.leaks:
        notes.append(
            f"The model has poles at 0. The SPICE subcircuit has them at -{SLOWEST:g} rad/s, "
            "so that it has an operating point."
        )
    return "".join(f"{line}\n" for line in lines).encode(), notes


def _word(name: str) -> str:
    return re.sub("[^A-Za-z0-9_]", "_", name)[:_LONGEST]


def _symbol(name: str) -> str:
    word = _word(name)
    return word if word[:1].isalpha() and not _RESERVED.fullmatch(word) else f"p_{word}"


def _pins(kind: str, count: int, names: Sequence[str]) -> list[str]:
    """Their numbers keep them apart from each other, from the inner nodes and from ground."""
    return [f"{kind}{k + 1}" + (f"_{_word(names[k])}" if names else "") for k in range(count)]


def _continued(line: str) -> list[str]:
    return textwrap.wrap(
        line, 100, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False
    )


def _legend(
    model: AffineModel, ports: Ports, into: list[str], out_of: list[str], symbols: list[str]
) -> Iterator[str]:
    """Comments. A name stands in quotes, so that it can neither start nor continue a line."""
    outputs, inputs = model.D.shape
    yield (
        f"* A reduced model by lrtan_sparse {version_of('lrtan_sparse')}: "
        f"{counted(len(model.B), 'state')}, {channels(inputs, outputs)}."
    )
    if ports.collocated:
        yield "* An input is the current into its pin, which leaves by ref."
    else:
        yield "* An input is the voltage of its pin against ref, and draws no current."
    yield "* An output is the voltage of its pin against ref."
    for kind, pins, names in (
        ("input", into, ports.input_names),
        ("output", out_of, ports.output_names),
    ):
        for pin, name in zip(pins, names, strict=False):
            yield f'* {pin}: {kind} "{printable(name)}"'
    for symbol, parameter in zip(symbols, model.parameters, strict=True):
        valid = f"valid from {parameter.low:g} to {parameter.high:g}"
        yield f'* {symbol}: parameter "{printable(parameter.name)}", {valid}'


def _elements(
    network: Network, collocated: bool, into: list[str], out_of: list[str], symbols: list[str]
) -> Iterator[str]:
    model = network.model
    u, x, y, q = (
        [f"{letter}{k + 1}" for k in range(count)]
        for letter, count in zip(
            "uxyq", (len(into), len(model.B), len(out_of), len(model.B)), strict=True
        )
    )
    # The ports' units are taken out at the pins, which leaves gains of at most 1 inside.
    gains_in = row_sizes(model.B.T)
    gains_out = row_sizes(np.hstack([model.C, model.D / gains_in]))

    yield "* Inputs"
    for node, pin, gain in zip(u, into, gains_in.tolist(), strict=True):
        yield f"R{node} {node} 0 1"
        if collocated:
            yield f"V{node} {pin} s{node} 0"
            yield f"F{node} 0 {node} V{node} {gain!r}"
        else:
            yield f"G{node} 0 {node} {pin} ref {gain!r}"

    yield "* States"
    # Adding the identity to a node's own gain makes up for its resistor.
    resistors = np.zeros_like(model.A)
    resistors[0] = np.eye(len(x))
    if model.E[1:].any():
        # The capacitors hold q = E(p) x, and the nodes x solve that equation.
        stores = q
        yield from (f"R{node} {node} 0 1" for node in x)
        yield from _currents(x, x, resistors - model.E, symbols)
        yield from _currents(x, q, resistors[:1])
        yield from _currents(q, q, resistors[:1])
        yield from _currents(q, x, model.A, symbols)
    else:
        stores = x
        yield from _currents(x, x, resistors + model.A, symbols)
    for node, capacitance in zip(stores, network.capacitances.tolist(), strict=True):
        yield f"R{node} {node} 0 1"
        yield f"C{node} {node} 0 {capacitance!r}"
    yield from _currents(stores, u, model.B[None] / gains_in)

    yield "* Outputs"
    yield from _currents(y, x, model.C[None] / gains_out[:, None])
    yield from _currents(y, u, model.D[None] / gains_in / gains_out[:, None])
    ends = [f"s{node}" for node in u] if collocated else out_of
    for node, end, gain in zip(y, ends, gains_out.tolist(), strict=True):
        yield f"R{node} {node} 0 1"
        yield f"E{node} {end} ref {node} 0 {gain!r}"


def _currents(
    targets: list[str], controls: list[str], terms: Array, symbols: Sequence[str] = ()
) -> Iterator[str]:
    """Sources that drive (terms[0] + Σ symbols[k] terms[1 + k]) V(controls) into the targets."""
    for i, j in np.argwhere(terms.any(axis=0)):
        constant, *slopes = terms[:, i, j].tolist()
        pairs = zip(slopes, symbols, strict=True)
        varying = "".join(f"{slope:+}*{symbol}" for slope, symbol in pairs if slope)
        value = f"{{{constant!r}{varying}}}" if varying else repr(constant)
        yield f"G{targets[i]}_{controls[j]} 0 {targets[i]} {controls[j]} 0 {value}"
