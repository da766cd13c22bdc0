"""The arrays that make up the paths of a regime process."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from tailrace._errors import StudyError
from tailrace._model.arrays import Floats, Integers
from tailrace._model.paths import PathInputs


@dataclass(frozen=True, eq=False)
class RegimeInputs(PathInputs):
    """The inputs of the paths that drive an MDP, each [path, step]. History has a `value`, and a sample a `draw`.

    Attributes:
        period: The position in the cycle, from 0.
        regime: The regime that the input is in.
        value: The input itself, in the process's unit.
        draw: A uniform random number that picks one of the regime's outcomes.

    Example:
        >>> period, regime = np.array([[0, 1]]), np.array([[0, 0]])
        >>> history = tailrace.RegimeInputs(period, regime, value=np.array([[7.0, 9.0]])).paths()
        >>> tailrace.RegimeInputs.of(history).value.tolist()
        [[7.0, 9.0]]
    """

    period: Integers
    regime: Integers
    value: NDArray[Any] | None = None
    draw: Floats | None = None

    def __post_init__(self) -> None:
        if self.value is None and self.draw is None:
            raise StudyError("the paths of a regime process need either a value or a draw at each step.")
