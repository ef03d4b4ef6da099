"""Reading a user's formula into one that is safe to evaluate.

formulaic evaluates terms as Python, so it is handed only tokens that we wrote ourselves, and only
once we know that expanding them will not take for ever.
"""

import ast
import re

from allee.common.errors import DataError

MAX_EFFECTS = 24
_MAX_VARIABLES, _MAX_TOKENS, _MAX_POWER = 8, 100, 256
_FUNCTIONS = {"log": "np.log", "sqrt": "np.sqrt", "C": "C", "I": "I"}
_TOKEN = re.compile(r"\s*(?:`([^`]+)`|([^\W\d][\w.]*)(\s*\()?|(\*\*\s*[2-4](?!\d)|[+:*()]))")
# Python's operators of the same order of precedence as a formula's.
_AS_PYTHON = {"+": "|", "*": "+", ":": "*"}


class Version1Formula(str):
    """A formula from a file of format 1, whose saved estimates need the coding of that format.

    Each column of its matrix is centred on its own mid-range, and ``x**2`` outside ``I()`` is x.
    """


def _tokens(formula: str, text: str) -> tuple[list[str], list[str]]:
    """Safe tokens, with v0, v1, ... for the variables, and those variables."""
    variables: list[str] = []
    safe: list[str] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None or (match[3] and match[2] not in _FUNCTIONS) or len(safe) > _MAX_TOKENS:
            raise DataError(
                f"Cannot read the formula {formula!r} at {text[position:].strip()!r}. Write the "
                "right-hand side only, from column names (in `backticks` if they hold spaces), "
                "+, :, *, log(), sqrt(), I(x**2), and C() to treat numbers as groups."
            )
        quoted, word, call, operator = match.groups()
        if call or operator:
            safe.append(operator or f"{_FUNCTIONS[word]}(")
        else:
            if (quoted or word) not in variables:
                variables.append(quoted or word)
            safe.append(f"v{variables.index(quoted or word)}")
        position = match.end()
    return safe, variables


def _with_squares(tokens: list[str]) -> list[str]:
    """Put I() round a power of one term, which a formula would otherwise read as the term itself.

    A power of a sum, ``(a + b)**2``, keeps its usual meaning: all interactions up to that order.
    """
    written: list[str] = []
    opened: list[int] = []  # where each bracket that is still open stands in `written`
    operand = 0  # where the latest complete operand begins
    for token in tokens:
        if token.endswith("("):
            opened.append(len(written))
        elif token == ")" and opened:
            operand = opened.pop()
        elif token.startswith("v"):
            operand = len(written)
        elif token.startswith("**") and all(written[place] == "(" for place in opened):
            base = written[operand:]
            if base and (base[0] != "(" or _AS_PYTHON.keys().isdisjoint(base)):
                written[operand:] = ["I(", *base, token, ")"]
                continue
        written.append(token)
    return written


def _power(node: ast.expr) -> int:
    """The value of an exponent, which may be a tower; any above the limit counts as just above."""
    if isinstance(node, ast.BinOp):
        return int(min(_power(node.left) ** _power(node.right), _MAX_POWER + 1))
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, int) else 1


def _terms(node: ast.expr, formula: str) -> set[frozenset[str]]:
    """The terms to which part of a formula expands, refused as soon as they are too many."""
    if not isinstance(node, ast.BinOp):
        return {frozenset([ast.dump(node)])}
    left = terms = _terms(node.left, formula)
    if isinstance(node.op, ast.Pow):
        for _ in range(min(_power(node.right), 4) - 1):
            terms = {a | b for a in terms for b in left}
    else:
        right = _terms(node.right, formula)
        products = {a | b for a in left for b in right}
        terms = products if isinstance(node.op, ast.Mult) else left | right
        if isinstance(node.op, ast.Add):
            terms |= products
    if len(terms) > MAX_EFFECTS:
        raise DataError(
            f"The formula {formula!r} has over {MAX_EFFECTS} effects; it needs from 1 to "
            f"{MAX_EFFECTS}. Leave out some interactions."
        )
    return terms


def _require_small(tokens: list[str], formula: str) -> None:
    """Refuse a tower of powers, or more interactions than could be fitted."""
    try:
        tree = ast.parse(" ".join(_AS_PYTHON.get(token, token) for token in tokens), mode="eval")
    except SyntaxError:
        # formulaic allows a plus with nothing before it, which Python's | does not.
        after_operand = [False, *(t[0] in "v)" or t.startswith("**") for t in tokens)]
        kept = [t for t, follows in zip(tokens, after_operand, strict=False) if t != "+" or follows]
        if len(kept) == len(tokens):
            raise unworkable(formula) from None
        return _require_small(kept, formula)
    for node in ast.walk(tree):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)):
            continue
        if _power(node.right) > _MAX_POWER:
            raise DataError(
                f"The formula {formula!r} raises a power to a power, which is too large to "
                "compute. Use one power of 2, 3 or 4, as in I(x**2)."
            )
    _terms(tree.body, formula)
    return None


def unworkable(formula: str | None) -> DataError:
    """The error for a formula of allowed words that cannot be evaluated."""
    return DataError(
        f"The formula {formula!r} does not work on these data. Check its brackets "
        "and operators, and that log(), sqrt(), I() and powers hold numeric columns."
    )


def translate(formula: str | None) -> tuple[str, list[str]]:
    """The formula with v0, v1, ... for its variables, and those variables."""
    text = (formula or "").strip().removeprefix("~").strip()
    if formula is None or text in ("", "1"):
        return "1", []
    tokens, variables = _tokens(formula, text)
    if taken := [name for name in variables if name in ("alpha", "estimate", "lower", "upper")]:
        raise DataError(f"Predictions use the name {taken[0]!r} themselves. Rename that column.")
    if len(variables) > _MAX_VARIABLES:
        raise DataError(f"A formula may use at most {_MAX_VARIABLES} columns; got {formula!r}.")
    if not isinstance(formula, Version1Formula):
        tokens = _with_squares(tokens)
    _require_small(tokens, formula)
    return " ".join(tokens), variables
