"""What a variable in a MAT-file can be, in the words of the messages."""

from lrtan_sparse.errors import InputError

MATRIX, STRUCT, OBJECT = "a matrix", "a struct", "an object"
DEEPEST = 16  # structs within structs

UNPACK_OBJECT = (
    "Only MATLAB can read its objects. For an ss model, run "
    "[A,B,C,D,E] = dssdata(sys); save model.mat A B C D E, and for a sparss model use sparssdata."
)


def not_a_matrix(name: str, kind: str) -> InputError:
    advice = UNPACK_OBJECT if kind == OBJECT else "Save each matrix as a variable of its own."
    return InputError(f"the variable {name} is {kind}, not a matrix of numbers. {advice}")
