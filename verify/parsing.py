"""What `verify.reading` exports for the simulator's problems. No part of the public interface."""

from verify.reading import write_bytes
from verify.reading import write_text
from verify.reading import Document
from verify.reading import fold_key
from verify.reading import read_document
from verify.reading.syntax import MAX_DIGITS
from verify.reading.syntax import TOO_LONG
from verify.reading.messages import describe
from verify.reading.messages import located
from verify.reading.tokens import plain_name
from verify.reading.values import is_sympy
from verify.reading.syntax import Call
from verify.reading.syntax import Name
from verify.reading.syntax import Node
from verify.reading.syntax import Number
from verify.reading.syntax import Operation
from verify.reading.tokens import MAX_TOKENS
from verify.reading.values import PI
from verify.reading.values import expression_tree

__all__ = ['Call', 'Document', 'MAX_DIGITS', 'MAX_TOKENS', 'Name', 'Node', 'Number', 'Operation', 'PI', 'TOO_LONG', 'describe', 'expression_tree', 'fold_key', 'is_sympy', 'located', 'plain_name', 'read_document', 'write_bytes', 'write_text']
