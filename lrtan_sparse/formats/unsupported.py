"""Formats that are known and not read, so that a refusal can name them and the way out."""

import re

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats.text import plain

_ARCHIVE = "this is an archive, or is packed with something else than one gzip. Unpack it first."
_MESH = "It holds no matrices. For a model from a mesh, give it under 'mesh'."
_SPICE = (
    "this is a SPICE netlist, which is not read. "
    "Export the matrices of its modified nodal analysis, as E, A, B and C."
)
# How the file starts.
_STARTS = {
    rb"# Created by Octave|# name: |Octave-1-": (
        "Octave's text format and its own binary one are not supported. Save it with -v7."
    ),
    rb"\x80[\x02-\x05]": (
        "this is a pickle, which could run code and is never loaded. Use scipy.io.savemat."
    ),
    rb"\x1f\x8b|BZh9|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|.{257}ustar": _ARCHIVE,
    rb"\xd0\xcf\x11\xe0": "this is a spreadsheet or another office document. Save it as CSV.",
    rb"version https://git-lfs": "this is a Git LFS pointer. Fetch the file with git lfs pull.",
    rb"(\x04\0\0\0|\0\0\0\x04).{4}\1(?:.{,40}NASTRAN FORT|.{4}[A-Z])": (
        "this is a Nastran OUTPUT2 file, which is not read. Export with OUTPUT4, or as DMIG cards."
    ),
    rb"CDF[\x01\x02\x05]": "this is a NetCDF or Exodus file. Save its matrices in a MAT-file.",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": "this is R's own format. Use Matrix::writeMM.",
    rb"PAR1\x15": "this is a Parquet file. Save it as CSV.",
}
# A line near the start of a text. Many of these would pass for a table with titles.
_LINES = {
    rb"\.(?:subckt|model|tran|ac|op|ends?)(?:[ \t]|$)": _SPICE,
    rb"\*SPEF[ \t]": "this is a SPEF file of parasitics. Export the matrices of its network.",
    rb"#[ \t]*[kMG]?Hz[ \t]+[SYZGH][ \t]+(?:MA|DB|RI)\b": (
        "this is a Touchstone file. It holds samples of a response, but a reduction needs matrices."
    ),
    rb"\$MeshFormat$": f"this is a Gmsh mesh. {_MESH}",
    rb"# vtk DataFile|<VTKFile\b": f"this is a VTK file. {_MESH}",
    rb"<Xdmf\b": f"this is an XDMF file. {_MESH}",
    rb"\*(?:NODE|HEADING)[ \t]*(?:,|$)": (
        "this is an input deck of Abaqus or CalculiX. Give its mesh under 'mesh', or export its "
        "matrices with *MATRIX GENERATE or with *FREQUENCY, SOLVER=MATRIXSTORAGE."
    ),
    rb"1C\n[ \t]*1U": "this is a CalculiX result file. Give the job's .sti file.",
    rb"/PREP7\b|NBLOCK,": (
        "this is an Ansys input or archive file. Run it with WRFULL, and give its .full file."
    ),
    rb"ISO-10303-21;|facet normal[ \t]": "this is a STEP or STL geometry. Mesh it first.",
    rb"# Created by COMSOL": "this is a COMSOL text file. Export its matrices with mphmatrix.",
    rb"(?:Mat|Vec) Object:": "this is PETSc's text view. Write it with a binary viewer.",
}
_ELEMENT = re.compile(rb"([RLCKVI])\w*(?:[ \t]+\S+){2}[ \t]+(?:[AD]C[ \t]+)?[-+.\d]\S*\s*", re.I)


def refuse_if_known(head: bytes) -> None:
    for start, refusal in _STARTS.items():
        if re.match(start, head, re.S):
            raise InputError(refusal)
    text = plain(head, whole=False)
    if b"\0" in text or re.search(rb"(?im)^[ \t]*\*MATRIX INPUT\b", text):  # a deck that is read
        return
    for line, refusal in _LINES.items():
        if re.search(rb"\n[ \t]*(?:%s)" % line, b"\n" + text, re.I | re.M):
            raise InputError(refusal)
    if _lists_elements(text):
        raise InputError(_SPICE)


def _lists_elements(text: bytes) -> bool:
    """The commands of a long netlist lie beyond its start, which has only lines like R1 a b 50."""
    lines = [line for line in text.split(b"\n")[1:-1] if line.strip() and line[:1] != b"*"]
    if not lines or not all(found := list(map(_ELEMENT.fullmatch, lines))):
        return False
    # The labels of a table's rows, such as R1 and R2, start with one letter.
    return text.startswith(b"*") or len({one[1].upper() for one in found if one}) > 1
