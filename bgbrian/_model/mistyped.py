"""Naming the cause in a line of equations that was typed or pasted as a paper prints it."""

import re
import unicodedata

_TYPED_AS = {
    **dict.fromkeys("\u00b5\u03bc", "u"),
    **dict.fromkeys("\u00b7\u00d7\u2217\u2219\u22c5", "*"),
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014", "-"),
    **dict.fromkeys("\u00f7\u2044\u2215", "/"),
    "\u03a9": "ohm",
    "\u2126": "ohm",
    "\u2264": "<=",
    "\u2265": ">=",
    "\u221e": "inf",
    "\u221a": "sqrt",
}
_SUPERSCRIPTS = "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
_NUMBER = r"(?<![\w.])(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_NOT_AN_OPERATOR = r"(?!(?:and|or|not|if|else|is|in)\b)"
# Two factors side by side: 65 mV, 2(v + E), (a + b)(a - b), g_L v.
_WITHOUT_STAR = re.compile(
    rf"(-?{_NUMBER}|\)|\b{_NOT_AN_OPERATOR}[A-Za-z]\w*(?= +\w)) *({_NOT_AN_OPERATOR}[A-Za-z]\w*|\()"
)


def syntax_advice(statement: str, error: Exception) -> str:
    """What to change in a statement that Brian2 refused with `error`."""
    if foreign := re.search(r"[^\x00-\x7f]", statement):
        return f"equations are plain ASCII, so {_instead_of(foreign[0])}."
    if ":" not in statement:
        return "the unit is missing. End the line with one, such as ': 1' or ': volt'."
    expression = statement.rpartition(":")[0].partition("=")[2]
    reason = str(error.__cause__ or error).strip().split("\n")[0].removesuffix(" (<unknown>, line 1)")
    if "^" in statement:
        reason = "write powers as **, not ^."
    elif re.search(r"[\[\]{}]", statement):
        reason = "square and curly brackets have no meaning here. Use round ones, and none around the unit."
    elif statement.count("(") != statement.count(")"):
        reason = "the brackets do not match."
    elif factors := _WITHOUT_STAR.search(expression):
        reason = f"a product needs its *, also before a unit. Write {factors[1]}*{factors[2]}"
    elif isinstance(error.__cause__ or error, RecursionError):
        reason = "the line is too long. Give some of its parts lines of their own."
    elif "tuple" in reason or "argument" in reason:
        reason = decimal_comma_advice(expression) or reason
    return f"syntax error: {reason}"


def decimal_comma_advice(expression: str) -> str:
    """For an expression with a comma too many. Empty, unless one stands between digits."""
    number = re.search(r"(?<![\w.])(\d+), ?(\d+)", expression)
    return number.expand(r"write decimals with a point: \1.\2, not \1,\2.") if number else ""


def _instead_of(character: str) -> str:
    name = unicodedata.name(character, "")
    if character in _SUPERSCRIPTS:
        return f"write a power with **, as in cm**2, in place of '{character}'"
    if character in _TYPED_AS:
        return f"write {_TYPED_AS[character]} in place of '{character}'"
    if name.startswith("GREEK"):
        return f"spell '{character}' out, as in {name.split()[-1].lower()}_x"
    return f"'{character}' ({name.lower() or ascii(character)}) can stand only in a comment"
