"""Operators that look like arithmetic, but that a formula reads otherwise or drops."""

from collections.abc import Collection, Iterator

from nonprobpy.errors import InputError
from nonprobpy.formulas.syntax import Call, Chain, Constant, Node, Prefix


def outside_functions(node: Node) -> Iterator[Node]:
    """The parts of a formula in which operators combine terms, outermost first."""
    if isinstance(node, Call) and not node.function:
        yield from outside_functions(node.arguments[0])
        return
    yield node
    if isinstance(node, Prefix):
        yield from outside_functions(node.operand)
    elif isinstance(node, Chain):
        for operand in node.operands:
            yield from outside_functions(operand)


def is_intercept(node: Node) -> bool:
    """Whether it is the 0 or the 1 by which a model drops or keeps its intercept."""
    return isinstance(node, Constant) and node.value in (0, 1)


def crosses_itself(node: Node) -> bool:
    """Whether it is like `a * a`, which a formula reads as `a`."""
    return (
        isinstance(node, Chain)
        and node.operators[0] in ("*", "/", ":")
        and len(set(node.operands)) < len(node.operands)
    )


def refuse_arithmetic(node: Node, argument: str, allowed: Collection[str]) -> None:
    """Refuse all but the `allowed` operators in a formula that only names columns."""
    for part in outside_functions(node):
        if _looks_like_arithmetic(part, allowed):
            raise InputError(
                f"{argument} must list variables with +, as in 'a + b', so it cannot compute "
                f"{part}. {_in_its_place(part, allowed)} A column with an operator in its name "
                "needs back quotes, as in `a-b`."
            )


def _in_its_place(part: Node, allowed: Collection[str]) -> str:
    """Inside I(), a colon would make a range of numbers, and factors cannot be multiplied."""
    if not (isinstance(part, Chain) and set(part.operators) <= {":", "*"}):
        return f"To compute it, write I({part})."
    operands = [str(operand) for operand in part.operands]
    crossed = ":".join(operands) if ":" in allowed else f"interaction({', '.join(operands)})"
    product = " * ".join(operands)
    return f"To cross categories, write {crossed}; for a product of numbers, I({product})."


def _looks_like_arithmetic(node: Node, allowed: Collection[str]) -> bool:
    if isinstance(node, Prefix):
        return node.operator != "+"
    if not isinstance(node, Chain):
        return False
    if any(operator not in allowed for operator in node.operators) or crosses_itself(node):
        return True
    if node.operators == ("^",):  # (a + b)^2 crosses terms; a^2 is a power.
        return not isinstance(next(outside_functions(node.operands[0])), Chain)
    return any(
        isinstance(operand, Constant) and not isinstance(operand.value, str)
        for operand in node.operands
    )
