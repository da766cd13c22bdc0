"""An MDP given as arrays."""

import io
import math
import zipfile
import zlib
from contextlib import suppress

import numpy as np

from tailrace import (
    INFINITE_FROM,
    Booleans,
    Context,
    CyclicMdp,
    DataFile,
    Floats,
    Integers,
    Interval,
    Quantity,
    RegimeProcess,
    Step,
    StudyError,
    System,
    setting,
    suggest,
)
from tailrace_plugins.by_name import ByName

_MAX_NUMBERS = 250_000_000
_SUM_TOLERANCE = 1e-6


class Tabular(System[None, CyclicMdp]):
    """A cyclic MDP read from an .npz file with the arrays cost[T,S,A] and transition[T,S,A,S].

    T indexes the period of the cycle, S the state and A the action. A cost of 1e20 or more is infinite and forbids the
    action, whose transition probabilities may then be all zero. Any other [T,S,A] array is reported as a quantity.
    """

    name = "tabular"

    path: DataFile = setting(description="The .npz file")
    step: Interval | None = setting(
        None, description='The length of a step, such as "hour". If given, totals are annual'
    )
    shortfall: str | None = setting(
        None, description="The quantity that is unserved energy. By default curtailed_energy, if the file has it"
    )
    units: ByName[str] = setting({}, description='The units of the cost and the quantities, as in { cost = "EUR" }')

    def build(self, process: None, context: Context) -> CyclicMdp:
        arrays = self._arrays()
        cost, transition = arrays.pop("cost"), arrays.pop("transition")
        allowed = cost < np.inf
        transition = self._checked(cost, transition, arrays, allowed)
        cost, *values = (np.where(allowed, array, 0) for array in (cost, *arrays.values()))
        quantities = dict(zip(arrays, values, strict=True))
        periods, states, actions = cost.shape

        # The process has a single regime, whose outcomes are the next states.
        def step(period: Integers, state: Integers, action: Integers, outcome: Floats) -> Step:
            at = period, state, action
            named = {name: array[at] for name, array in quantities.items()}
            return Step(outcome, cost[at], named, allowed[at], transition[(*at, outcome.astype(int))])

        outcomes = np.broadcast_to(np.arange(states, dtype=np.float64), (periods, 1, states))
        return CyclicMdp(
            RegimeProcess(np.ones((periods, 1, 1)), outcomes, step=self.step),
            states,
            range(actions),
            step,
            self._quantities(list(arrays)),
            self.units.get("cost", ""),
        )

    def _arrays(self) -> dict[str, Floats]:
        content = io.BytesIO(self.path.read_bytes())
        if not zipfile.is_zipfile(content):
            raise self._file_error(
                "this is not an .npz file. Write one with numpy.savez(path, cost=..., transition=...)"
            )
        content.seek(0)
        self._check_size()
        arrays = {}
        with np.load(content, allow_pickle=False) as archive:
            for name in archive.files:
                try:
                    array = np.asarray(archive[name])
                except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
                    raise self._file_error(f"{name} cannot be read as an array of numbers: {error}") from None
                if array.dtype.kind not in "biuf":
                    raise self._file_error(f"{name} holds {array.dtype}, not real numbers")
                array = array.astype(np.float64)
                arrays[name] = np.where(np.abs(array) >= INFINITE_FROM, np.copysign(np.inf, array), array)
        for name in ("cost", "transition"):
            if name not in arrays:
                raise self._file_error(f"there is no array {name!r}. The file has: {', '.join(arrays) or 'none'}")
        return arrays

    def _check_size(self) -> None:
        """Check the size from the arrays' headers before loading, since NumPy allocates whatever shape they claim."""
        numbers = 0
        with self.path.open_zip(8 * _MAX_NUMBERS + 2**20) as archive:
            for name in archive.namelist():
                with (
                    suppress(ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error),
                    archive.open(name) as member,
                ):
                    is_version_1 = np.lib.format.read_magic(member) == (1, 0)
                    read_header = (
                        np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
                    )
                    numbers += math.prod(read_header(member)[0])
        if numbers > _MAX_NUMBERS:
            raise self._file_error(f"its arrays hold {numbers:,} numbers, and the limit is {_MAX_NUMBERS:,}")

    def _checked(self, cost: Floats, transition: Floats, quantities: dict[str, Floats], allowed: Booleans) -> Floats:
        """Validate the arrays. Returns the transition probabilities, normalised to sum to exactly 1."""
        if cost.ndim != 3 or not cost.size:
            raise self._file_error(f"cost has the shape {cost.shape}, and should be [T,S,A]. With one period, T is 1")
        for name, array in {"cost": cost, "transition": transition, **quantities}.items():
            shape = (*cost.shape, cost.shape[1]) if name == "transition" else cost.shape
            if array.shape != shape:
                raise self._file_error(f"{name} has the shape {array.shape}, and should have {shape}, to match cost")
            self._refuse(name, np.isnan(array), array, "")
        self._refuse("cost", cost == -np.inf, cost, "")
        self._refuse("transition", (transition < 0) | np.isinf(transition), transition, ", which is not a probability")
        for name, array in quantities.items():
            self._refuse(name, np.isinf(array) & allowed, array, "")
        total = transition.sum(axis=3)
        self._refuse("the sum of transition", allowed & (abs(total - 1) > _SUM_TOLERANCE), total, ", not 1")
        return np.where(allowed[..., None], transition / np.where(allowed, total, 1)[..., None], 1 / cost.shape[1])

    def _quantities(self, names: list[str]) -> dict[str, Quantity]:
        for setting_name, named in (("units", set(self.units) - {"cost"}), ("shortfall", {self.shortfall} - {None})):
            if unknown := named - set(names):
                name = min(map(str, unknown))
                raise StudyError(
                    f"{self.path.name} has no quantity {name!r}. {suggest(name, names)}", setting=setting_name
                )
        shortfall = self.shortfall or "curtailed_energy"
        return {
            name: Quantity(self.units.get(name, ""), kind="shortfall" if name == shortfall else "flow")
            for name in names
        }

    def _refuse(self, name: str, invalid: Booleans, array: Floats, remark: str) -> None:
        if invalid.any():
            index = tuple(np.argwhere(invalid)[0].tolist())
            place = ", ".join(
                f"{axis} {at}" for axis, at in zip(("period", "state", "action", "next state"), index, strict=False)
            )
            raise self._file_error(f"{name}{list(index)} is {array[index]:.10g}{remark} ({place})")

    def _file_error(self, cause: str) -> StudyError:
        return StudyError(f"{self.path.name}: {cause}.", setting="path")
