"""Finds the warning codes that a module spells as strings, where it could name a member of the catalogue."""

import ast
import re

# The first argument of these is a code.
MAKES_A_WARNING = re.compile(r"(.*\.)?(CodedWarning|_?warn|\w*warnings\.add)")
HOLDS_CODES = re.compile(r"(.*[._])?(codes?|CODES?)|codes_of\(.*\)")


def spelt_in(node):
    """Yield the words that an expression can come to, or can hold."""
    match node:
        case ast.Constant(str(word)) if re.fullmatch("[a-z_0-9]+", word):
            yield node
        case ast.List(parts) | ast.Tuple(parts) | ast.Set(parts) | ast.BoolOp(values=parts):
            for part in parts:
                yield from spelt_in(part)
        case ast.IfExp(body=one, orelse=other) | ast.BinOp(left=one, right=other):
            yield from spelt_in(one)
            yield from spelt_in(other)
        case ast.Starred(value):
            yield from spelt_in(value)


def holds_codes(node):
    if isinstance(node, ast.BoolOp):
        return any(map(holds_codes, node.values))
    return bool(HOLDS_CODES.fullmatch(ast.unparse(node)))


def code_arguments(tree):
    """Yield the expression that gives the code, from each call that makes a warning."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and MAKES_A_WARNING.fullmatch(ast.unparse(node.func)):
            yield from node.args[:1]
            yield from (keyword.value for keyword in node.keywords if keyword.arg == "code")


def bare_codes(tree):
    """Return the strings that are made into a warning's code, kept in a variable for that, or compared with one."""
    places = list(code_arguments(tree))
    variables = {place.id for place in places if isinstance(place, ast.Name)}
    for node in ast.walk(tree):
        match node:
            case ast.Assign([target], value) | ast.AnnAssign(target=target, value=value):
                if holds_codes(target) or ast.unparse(target) in variables:
                    places.append(value)
                elif isinstance(target, ast.Tuple) and variables & set(map(ast.unparse, target.elts)):
                    places += [part for name, part in _unpacked(target, value) if ast.unparse(name) in variables]
            case ast.Compare(left=left, comparators=[right]) | ast.BinOp(left=left, right=right):
                if holds_codes(left) or holds_codes(right):
                    places += [left, right]
    return {word for place in places for word in spelt_in(place)}


def _unpacked(target, value):
    return zip(target.elts, value.elts, strict=False) if isinstance(value, ast.Tuple) else ()
