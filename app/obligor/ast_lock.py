"""Held around whatever calls `ast.parse`, as `numpy.load` does for an array's header.

In Python 3.11.7, two threads that parse at once can fail with "SystemError: AST constructor
recursion depth mismatch", if a garbage collection lets one overtake the other.
"""

import threading

AST_LOCK = threading.RLock()
