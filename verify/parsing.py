"""What `verify.reading` exports for the simulator's problems. No part of the public interface."""

from verify.reading import Document, fold_key, read_document, write_bytes, write_text
from verify.reading.files import read_text
from verify.reading.messages import describe, located
from verify.reading.syntax import (
    COMPLEX,
    LIST,
    MAX_DIGITS,
    TOO_LONG,
    Call,
    Name,
    Node,
    Number,
    Operation,
)
from verify.reading.tokens import MAX_TOKENS, plain_name
from verify.reading.values import PI, expression_tree, is_sympy

__all__ = [
    "COMPLEX",
    "LIST",
    "MAX_DIGITS",
    "MAX_TOKENS",
    "PI",
    "TOO_LONG",
    "Call",
    "Document",
    "Name",
    "Node",
    "Number",
    "Operation",
    "describe",
    "expression_tree",
    "fold_key",
    "is_sympy",
    "located",
    "plain_name",
    "read_document",
    "read_text",
    "write_bytes",
    "write_text",
]
