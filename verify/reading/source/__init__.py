"""The constants that a piece of source code assigns, in any of the usual numerical languages.

The text is parsed and never run. Only arithmetic on numbers and lists is followed; a name that
gets its value in any other way is marked as unreadable, with the reason.
"""

from verify.reading.source.assignments import Assignments, read_assignments
from verify.reading.source.values import Scalar, Value
from verify.reading.source.variables import Variable

__all__ = ["Assignments", "Scalar", "Value", "Variable", "read_assignments"]
