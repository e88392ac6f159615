"""The one grammar of numbers, as Python, NumPy, Julia, MATLAB, Mathematica, Fortran and C++ write them.

The patterns are for `re.ASCII`.
"""

import re

# Mathematica marks a precision with a backtick, and an exponent with *^.
REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:`[\d.]*+)?+(?:(?:[eEdDf]|\*\^)[-+]?\d++)?+(?!\.)"
_UNIT = r"(?:im|[ijJ])(?![a-z])"
UNSIGNED = rf"{REAL}(?:{_UNIT})?"
# MATLAB reads 1 -2i as two numbers, so the sign has a blank on both sides or on neither.
_PLUS = r"(?:\+-|[-+]| ++[-+]\s++)"
COMPLEX = rf"{REAL}{_PLUS}{REAL}{_UNIT}"
_REAL_OR_COMPLEX = rf"{REAL}(?:{_UNIT}|{_PLUS}{REAL}{_UNIT})?"
_PAIR = rf"\( *[-+]?{REAL} *, *[-+]?{REAL} *\)"
NUMPY_SCALAR = r"(?:np|numpy)\.(?:float|complex|int)\d+"
# Spreadsheets write -0.5 as (0.5), so a real number in parentheses counts only if it is signed.
BRACKETED = rf"(?:\((?!{REAL}\))|{NUMPY_SCALAR}\()[-+]?{_REAL_OR_COMPLEX}\)"
PLAIN = rf"[-+]?{_REAL_OR_COMPLEX}"
# What may stand beside a Pauli word. There I is the identity, and not Mathematica's imaginary unit.
COEFFICIENT = rf"(?:{PLAIN}|{BRACKETED}|{_PAIR})"
MATHEMATICAS = rf"[-+]?(?:{REAL}{_PLUS})?(?:{REAL}[ *]?)?I\b"
# An exponent of three digits leaves Fortran no room for its letter.
_FORTRANS_TINY = re.compile(r"([-+]?\d?\.\d+)([-+]\d{3})$", re.ASCII)

_NUMBER = re.compile(f"{COEFFICIENT}|{MATHEMATICAS}|{_FORTRANS_TINY.pattern}", re.ASCII)
_PYTHONS_LETTERS = str.maketrans("dDfiIJ^", "eeejjje", " \t\n()m*")


def is_number(text: str) -> bool:
    """Say whether the text is one real or complex number."""
    return bool(_NUMBER.fullmatch(text))


def parse_number(text: str) -> complex:
    """Return the value of a text that `is_number`. It is a float unless it was written as complex."""
    bare = text[text.find("(") + 1 :].rstrip(")")
    try:
        return complex(bare) if "j" in bare else float(bare)
    except ValueError:
        plain = re.sub(r"`[\d.]*", "", bare.translate(_PYTHONS_LETTERS).replace("+-", "-"))
    if "," in plain:
        real, imaginary = plain.split(",")
        return complex(float(real), float(imaginary))
    return complex(plain) if plain.endswith("j") else float(_FORTRANS_TINY.sub(r"\1e\2", plain))
