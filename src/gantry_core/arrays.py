"""The array type of the suite. Pairs of columns are x then y, and units are SI."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
AXES = ("x", "y")
