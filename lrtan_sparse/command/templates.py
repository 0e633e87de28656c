"""Help with writing a config, made from the settings themselves: a starter and a JSON schema."""

import json
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.json_schema import models_json_schema

from lrtan_sparse.config import Config
from lrtan_sparse.fem.settings import ENTRIES, PHYSICS
from lrtan_sparse.schema import Section
from lrtan_sparse.settings import ReductionSettings, SolverSettings

_MODEL = """\
# A config for lrtan_sparse. Paths start from this file's folder, and frequencies are in rad/s.
# Try it with --check before a long run.

model:                  # E x' = A x + B u,  y = C x + D u
  file: model.mat       # one file with A, B and C, and maybe D and E

# Or a file for each matrix:
#   model: {A: A.mtx, E: E.mtx, B: B.mtx, C: C.mtx}
# Or a structure, M q'' + damping q' + K q = B u:
#   model: {M: M.mtx, K: K.mtx, damping: {mass: 0.1, stiffness: 1e-6}, B: B.mtx, C: C.mtx}
# B and C may also be unknowns, counted from 1, and C the transpose of B:
#   model: {file: model.mat, B: {unknowns: [1, 7]}, C: {transpose: B}}
# Or a mesh with its physics: see docs/meshes.md.
"""
_CHOSEN = {"tolerance": "1e-4"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def starter() -> str:
    """A config with every further key in a comment, at its default or else at an example."""
    lines = [_MODEL]
    for heading, section in ("reduction", ReductionSettings), ("solver", SolverSettings):
        lines += [f"{heading}:", *_keys(section, section.model_fields, "  ")]
    own = [key for key in Config.model_fields if key not in ("model", "reduction", "solver")]
    return "\n".join([*lines, *_keys(Config, own, "")]).rstrip()


def _keys(section: type[Section], names: Iterable[str], indent: str) -> Iterator[str]:
    for name in names:
        field, margin = section.model_fields[name], f"{indent}# "
        text = field.description or ""
        if get_origin(field.annotation) is Literal:
            text += f" ({' | '.join(get_args(field.annotation))})"
        value = json.dumps(field.examples[0] if field.examples else field.default, default=str)
        yield textwrap.fill(text, 100, initial_indent=margin, subsequent_indent=margin)
        start = indent if name in _CHOSEN else margin
        yield f"{start}{name}: {_CHOSEN.get(name, value)}\n".replace('"', "")


def json_schema() -> str:
    entries = [getattr(p, kind) for p in PHYSICS.values() for kind in ENTRIES.values()]
    references, schema = models_json_schema([(kind, "validation") for kind in (Config, *entries)])
    definitions: dict[str, Any] = json.loads(json.dumps(schema["$defs"]), object_hook=_with_bounds)
    mesh = definitions["MeshSettings"]
    mesh["properties"]["physics"]["enum"] = list(PHYSICS)
    # The keys of an entry depend on the physics, which pydantic learns only as it validates.
    for key in ENTRIES:
        mesh["properties"][key]["additionalProperties"] = True
    mesh["allOf"] = [
        {
            "if": {"properties": {"physics": {"const": name}}},
            "then": {
                "properties": {
                    key: {"additionalProperties": references[getattr(physics, kind), "validation"]}
                    for key, kind in ENTRIES.items()
                }
            },
        }
        for name, physics in PHYSICS.items()
    ]
    definitions["SolverSettings"]["type"] = ["object", "null"]  # a heading with nothing under it
    root = {"$schema": "https://json-schema.org/draft/2020-12/schema", **definitions.pop("Config")}
    return json.dumps(root | {"title": "lrtan_sparse config", "$defs": definitions}, indent=2)


def _with_bounds(node: dict[str, Any]) -> dict[str, Any]:
    """Behind a validator of ours, pydantic leaves a bound under its own name."""
    return {_BOUNDS.get(key, key): value for key, value in node.items()}
