"""The file modelDescription.xml of an FMU, by the FMI standard 2.0.

The value references count through the parameters, inputs, states, outputs and derivatives, as
`c/instance.h` expects. The variables are listed in the same order.
"""

from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from lrtan_sparse.dense.parametric import AffineModel
from lrtan_sparse.export.names import distinct, printable, renamings
from lrtan_sparse.export.ports import Ports
from lrtan_sparse.model import Array
from lrtan_sparse.version import version_of

IDENTIFIER = "rom"

_ATTRIBUTES = {
    "parameter": {"causality": "parameter", "variability": "tunable"},
    "input": {"causality": "input"},
    "state": {"causality": "local", "initial": "exact"},
    "output": {"causality": "output"},
    "derivative": {"causality": "local"},
}


@dataclass(frozen=True)
class Variables:
    """The names of an FMU's variables by their kind, and notes on those that had to change."""

    names: dict[str, list[str]]
    notes: list[str]

    @classmethod
    def of(cls, model: AffineModel, ports: Ports) -> "Variables":
        given = [("input", name) for name in ports.input_names]
        given += [("output", name) for name in ports.output_names]
        given += [("parameter", parameter.name) for parameter in model.parameters]
        # Ours come last, so that they give way to the user's.
        ours = [
            (kind, pattern.format(k + 1))
            for kind, pattern, count in (
                ("input", "u{}", model.D.shape[1] - len(ports.input_names)),
                ("output", "y{}", model.D.shape[0] - len(ports.output_names)),
                ("state", "x{}", len(model.B)),
                ("derivative", "der(x{})", len(model.B)),
            )
            for k in range(count)
        ]
        kinds, wanted = zip(*given, *ours, strict=True)
        chosen = distinct(wanted, kinds, printable)
        names: dict[str, list[str]] = {kind: [] for kind in _ATTRIBUTES}
        for kind, name in zip(kinds, chosen, strict=True):
            names[kind].append(name)
        n = len(given)
        return cls(names, renamings("the FMU", wanted[:n], kinds[:n], chosen[:n]))

    def indices(self, kind: str) -> Array:
        """The places in the list of all variables, which count from 1."""
        kinds = [other for other, names in self.names.items() for _ in names]
        return 1 + np.flatnonzero(np.array(kinds) == kind)


def description(model: AffineModel, variables: Variables, nominals: Array, guid: str) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=IDENTIFIER,
        guid=guid,
        description=f"A reduced linear model of order {len(model.B)}",
        generationTool=f"lrtan_sparse {version_of('lrtan_sparse')}",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    for mode, ability in (
        ("ModelExchange", "completedIntegratorStepNotNeeded"),
        ("CoSimulation", "canHandleVariableCommunicationStepSize"),
    ):
        flags = [
            ability,
            "canNotUseMemoryManagementFunctions",
            "canGetAndSetFMUstate",
            "canSerializeFMUstate",
            "providesDirectionalDerivative",
        ]
        element = SubElement(root, mode, dict.fromkeys(flags, "true"), modelIdentifier=IDENTIFIER)
        SubElement(SubElement(element, "SourceFiles"), "File", name=f"{IDENTIFIER}.c")
    categories = SubElement(root, "LogCategories")
    for category in "logStatusWarning", "logStatusError":
        SubElement(categories, "Category", name=category)
    root.extend([_model_variables(model, variables, nominals), _structure(model, variables)])
    indent(root)
    return tostring(root, "UTF-8", xml_declaration=True) + b"\n"


def _model_variables(model: AffineModel, variables: Variables, nominals: Array) -> Element:
    outputs, inputs = model.D.shape
    numbers: dict[str, list[dict[str, float]]] = {
        "parameter": [
            {"start": float(p.middle), "min": float(p.low), "max": float(p.high)}
            for p in model.parameters
        ],
        "input": [{"start": 0}] * inputs,
        "state": [{"start": 0, "nominal": size} for size in nominals.tolist()],
        "output": [{}] * outputs,
        "derivative": [{"derivative": index} for index in variables.indices("state").tolist()],
    }
    listed = Element("ModelVariables")
    for kind, names in variables.names.items():
        for name, values in zip(names, numbers[kind], strict=True):
            attributes = {"name": name, "valueReference": str(len(listed))} | _ATTRIBUTES[kind]
            variable = SubElement(listed, "ScalarVariable", attributes)
            SubElement(variable, "Real", {key: repr(value) for key, value in values.items()})
    return listed


def _structure(model: AffineModel, variables: Variables) -> Element:
    """Outputs list what they depend on, or importers would see algebraic loops in any feedback."""
    structure = Element("ModelStructure")
    outputs, derivatives = variables.indices("output"), variables.indices("derivative")
    knowns = np.r_[variables.indices("input"), variables.indices("state")]
    dependencies = {
        index: {"dependencies": " ".join(map(str, knowns[row != 0]))}
        for index, row in zip(outputs, np.hstack([model.D, model.C]), strict=True)
    }
    for tag, unknowns in (
        ("Outputs", outputs),
        ("Derivatives", derivatives),
        ("InitialUnknowns", np.r_[outputs, derivatives]),
    ):
        if len(unknowns):
            SubElement(structure, tag).extend(
                Element("Unknown", {"index": str(index)} | dependencies.get(index, {}))
                for index in unknowns
            )
    return structure
