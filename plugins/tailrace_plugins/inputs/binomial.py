"""A price on a binomial lattice (Mohseni Taheri, section 4.2.2)."""

import numpy as np

from tailrace import Context, InputModel, Noise, StagedProcess, setting


class Binomial(InputModel[StagedProcess]):
    """A price that is multiplied by one of two factors at each stage. The last stage's may be others."""

    name = "binomial"

    stages: int = setting(description="How many stages there are. The first one's value is known", ge=2, le=100)
    called: str = setting("price", description="The name that systems know it by", min_length=1)
    initial: float = setting(description="The first value")
    factors: list[float] = setting(description="Of a move up, and of a move down", min_length=2, max_length=2)
    last_factors: list[float] | None = setting(
        None, description="Of the last move. By default, the same", min_length=2, max_length=2
    )
    up_chance: float = setting(0.5, description="The chance of a move up", gt=0, lt=1)

    def fit(self, context: Context) -> StagedProcess:
        (up, down), chances = self.factors, np.array([self.up_chance, 1 - self.up_chance])
        prices = [
            [self.initial * up ** (stage - downs) * down**downs for downs in range(stage + 1)]
            for stage in range(self.stages - 1)
        ]
        stages = [[Noise({self.called: [price]}) for price in layer] for layer in prices]
        stages.append(
            [Noise({self.called: price * np.array(self.last_factors or self.factors)}, chances) for price in prices[-1]]
        )
        moves = [sum(chances[k] * np.eye(size, size + 1, k) for k in (0, 1)) for size in range(1, self.stages - 1)]
        return StagedProcess.chain(stages, [[1.0], *moves, np.eye(self.stages - 1)])
