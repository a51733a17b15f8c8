"""The calls in a parsed formula, checked before anything is evaluated."""

import inspect
from dataclasses import replace

from nonprobpy.errors import InputError, listing
from nonprobpy.formulas.catalogue import FUNCTIONS, NUMPY_FUNCTIONS, PLAIN_FUNCTIONS
from nonprobpy.formulas.names import Functions
from nonprobpy.formulas.syntax import Call, Chain, Constant, Node, Prefix, is_contrast, walk

# Each with the name of its one argument, in patsy and in formulaic.
_TREATMENT = {"Treatment": "reference", "contr.treatment": "base"}
_KEYWORDS = ("contrast", "contrasts")


def checked_calls(node: Node, functions: Functions) -> Node:
    """Refuse unknown functions and arguments. In the result, calls hold the user's `functions`."""
    if isinstance(node, Prefix):
        return replace(node, operand=checked_calls(node.operand, functions))
    if isinstance(node, Chain):
        return replace(node, operands=tuple(checked_calls(x, functions) for x in node.operands))
    if not isinstance(node, Call):
        return node
    if node.function and node.function not in functions:
        _check_built_in(node, functions)

    plain = without_contrast(node)
    values = [*plain.arguments, *(value for _, value in plain.keywords)]

    def checked(argument: Node) -> Node:
        is_option = is_contrast(argument) and argument not in values
        return argument if is_option else checked_calls(argument, functions)

    arguments = tuple(map(checked, node.arguments))
    keywords = tuple((key, checked(value)) for key, value in node.keywords)
    return Call(node.function, arguments, keywords, functions.get(node.function))


def python_name(keyword: str) -> str:
    """R's `include.lowest` as Python's `include_lowest`."""
    return keyword.lower().replace(".", "_")


def _check_built_in(call: Call, functions: Functions) -> None:
    if call.function not in FUNCTIONS:
        raise _unknown_function_error(call, functions)
    signature, plain = inspect.signature(FUNCTIONS[call.function]), without_contrast(call)
    keywords = {python_name(key): None for key, _ in plain.keywords}
    try:
        signature.bind(None, *plain.arguments, **keywords)
    except TypeError as error:
        taken = ", ".join(list(signature.parameters)[1:])
        raise InputError(f"Cannot compute {call}: {error}. It takes {taken}.") from None


def _unknown_function_error(call: Call, functions: Functions) -> InputError:
    name = call.function
    if is_contrast(call):
        return InputError(
            f"A formula cannot call {name}() here. A contrast follows its variable in C(), as in "
            'C(edu, Treatment("basic")).'
        )
    known = list(PLAIN_FUNCTIONS)
    if name.startswith(("np.", "numpy.")):
        known = [f"np.{each}" for each in NUMPY_FUNCTIONS]
    given = f" functions= has {listing(functions)}." if functions else ""
    return InputError(
        f"A formula cannot call {name}(). Compute it as a column first, or use one of these "
        f"functions: {', '.join(known)}. The formulas of a fit, but not those of a design or a "
        f"method object, can also call your own: nonprob(..., functions={{{name!r}: ...}}).{given}"
    )


def without_contrast(call: Call) -> Call:
    """`C(x, Treatment("b"))` as `C(x, reference = "b")`. Any other call stays as it is."""
    if call.function != "C":
        return call
    arguments, keywords = call.arguments, call.keywords
    contrasts = [node for key, node in keywords if key in _KEYWORDS]
    keywords = tuple((key, node) for key, node in keywords if key not in _KEYWORDS)
    if len(arguments) > 1 and is_contrast(arguments[1]):  # Otherwise it lists the levels.
        contrasts.append(arguments[1])
        arguments = arguments[:1] + arguments[2:]
    if len(contrasts) > 1:
        raise InputError(f"{call} has two contrasts. Give one.")
    if contrasts and (reference := _reference(call, contrasts[0])):
        keywords += (("reference", reference),)
    return Call("C", arguments, keywords)


def _reference(call: Call, contrast: Node) -> Node | None:
    if not isinstance(contrast, Call) or contrast.function not in _TREATMENT:
        raise InputError(
            f"Cannot compute {call}: only treatment contrasts are available. Other contrasts give "
            'the same model with other coefficients, so drop it, or write Treatment("level").'
        )
    keyword = _TREATMENT[contrast.function]
    given = [*contrast.arguments, *(node for _, node in contrast.keywords)]
    is_fixed = all(isinstance(part, Constant | Prefix) for node in given for part in walk(node))
    if len(given) > 1 or not is_fixed or any(key != keyword for key, _ in contrast.keywords):
        raise InputError(
            f"Cannot compute {call}: {contrast.function} takes one level, as in "
            f'{contrast.function}({keyword}="b").'
        )
    return given[0] if given else None
