"""Seeded ways to damage valid bytes, text and JSON, as a slip of the hand, a bad cable or another program would."""

import copy
import json
import math
import re

_SHORT_NUMBERS = """
    0 1 -1 2 3 7 16 17 64 90 -90 91 180 255 256 360 65535 65536 -0 0.5 1e-9 1e9 1e30 1e154 1e308 -1e308 1e-320
    1e999 nan -nan inf -inf 9.9e37 0x10 0b11 010 1_0 1,5 1.000 1. .5 1e +1 --1 1.5f 3u 2147483648
"""
NUMBERS = [*_SHORT_NUMBERS.split(), str(2**63), str(2**64), "9" * 25, "9" * 400, "9" * 5000]
NUMBERS += ["\u22121", "\u0663", "\u00b2", "\uff11"]
UNITS = ["", " ", "dB", " dBm", "W", " mW", "deg", "\u00b0", " rad", " GHz", "Hz", " ms", "mm", "%"]
PUNCTUATION = [
    *",;:\t \n\r\"'#![]{}()<>=&*|\\/-.~%?\0\x1a\x85\u00a0\u00e9\u0130\u2028\ufeff",
    "\r\n",
    "//",
    "/*",
    "---",
]
WORDS = ["", "null", "true", "off", "N/A", "[]", "{}", "*a", "&a", "!!str", '"\\ud800"', '"\\u0000"', "a" * 300]
VALUES = [
    *(None, True, False, "", "x", "1", "\0", "\ud800", "a" * 2000, [], {}, [[]], [None], [0, 0], [[0, 0]], {"a": 1}),
    *(0, 1, -1, 2, 3, 5, 16, 17, 64, 90, -90, 91, 256, 65536, 2**31, 2**53, 2**63, 2**64, -(2**63), 10**400),
    *(0.0, -0.0, 0.5, 1.0, 1e-9, 1e-320, 1e9, 1e30, 1e154, 1e308, -1e308, math.nan, math.inf, -math.inf),
]

_TOKEN = re.compile(r"[\w.+-]+|.", re.DOTALL)
_LONG_RUN = 40_000  # A parser whose time grows with the square of the length takes seconds over this.
_EDGE_BYTES = b"\0\1\2\x7f\x80\xfe\xff"


def damaged_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at, length = rng.randint(0, len(data)), rng.choice((1, 1, 2, 4, 8))
        match rng.randrange(6):
            case 0:
                del data[at : at + length]
            case 1:
                data[at:at] = rng.choice((rng.randbytes(length), data[at : at + length]))
            case 2:
                del data[at:]
            case 3:
                data[at : at + length] = bytes([rng.choice(_EDGE_BYTES)]) * length
            case _:
                data[at : at + 1] = rng.randbytes(1)
    return bytes(data)


def damaged_text(rng, text):
    for _ in range(rng.choice((1, 1, 1, 2, 3))):
        text = _with_lines_moved(rng, text) if rng.random() < 0.15 else _with_token_changed(rng, text)
    return text


def _with_lines_moved(rng, text):
    lines = text.split("\n")
    one, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(4):
        case 0:
            del lines[one]
        case 1:
            del lines[one + 1 :]
        case 2:
            lines.insert(one, lines[other])
        case 3:
            lines[one], lines[other] = lines[other], lines[one]
    return "\n".join(lines)


def _with_token_changed(rng, text):
    tokens = _TOKEN.findall(text) or [""]
    numbers = [at for at, token in enumerate(tokens) if token[-1:].isdigit()]
    at, choice = rng.randrange(len(tokens)), rng.random()
    if choice < 0.5 and numbers:
        tokens[rng.choice(numbers)] = rng.choice(NUMBERS) + (rng.choice(UNITS) if rng.random() < 0.2 else "")
    elif choice < 0.6:  # A whole column may be wrong in the same way.
        old, new = tokens[at], rng.choice(NUMBERS[:40] + PUNCTUATION)
        tokens = [new if token == old else token for token in tokens]
    elif choice < 0.8:
        tokens[at] = rng.choice(WORDS + PUNCTUATION + tokens[:40])
    elif choice < 0.98:
        tokens.insert(at, rng.choice(PUNCTUATION))
    else:
        tokens.insert(at, rng.choice([*"1a _[,", "0", "1,", "ERR"]) * _LONG_RUN + rng.choice(("", "x", "!")))
    return "".join(tokens)


def as_file(rng, text):
    """Return the text as one of many editors would save it, and now and then with damaged bytes."""
    encoding = rng.choice(["utf-8"] * 8 + ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    data = text.replace("\n", rng.choice(("\n", "\n", "\r\n", "\r"))).encode(encoding, "replace")
    return damaged_bytes(rng, data) if rng.random() < 0.05 else data


def damaged_tree(rng, tree):
    """Return a copy of a JSON object, with a few values replaced, removed or repeated at any depth."""
    tree = copy.deepcopy(tree)
    for _ in range(rng.choice((1, 1, 1, 2, 3))):
        parent = tree
        while parent:
            key = rng.choice(list(parent)) if isinstance(parent, dict) else rng.randrange(len(parent))
            if isinstance(parent[key], dict | list) and parent[key] and rng.random() < 0.8:
                parent = parent[key]
                continue
            choice = rng.random()
            if choice < 0.15:
                del parent[key]
            elif choice < 0.25 and isinstance(parent, list):
                parent.append(copy.deepcopy(parent[key]))
            else:
                alike = [value for value in VALUES if type(value) is type(parent[key])]
                parent[key] = copy.deepcopy(rng.choice(alike if alike and choice < 0.7 else VALUES))
            break
    return tree


def damaged_json(rng, tree):
    choice = rng.random()
    if choice < 0.01:
        return json.dumps(tree).encode()[:-1] + b',"deep":' + b"[" * 5000 + b"]" * 5000 + b"}"
    if choice < 0.08:
        return damaged_bytes(rng, json.dumps(tree).encode())
    if choice < 0.16:
        return damaged_text(rng, json.dumps(tree)).encode()
    return json.dumps(damaged_tree(rng, tree)).encode()
