"""Released functions that the package itself no longer calls. `moved.py` leads old imports here.

This also stands in for the package `physics`.
"""

from vmcspring.moved import old_names

__getattr__ = old_names("vmcspring.physics")
