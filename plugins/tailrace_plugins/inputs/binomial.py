"""A price on a binomial lattice (Mohseni Taheri, section 4.2.2)."""

import numpy as np

from tailrace import Context, InputModel, Noise, StagedProcess, setting


class Binomial(InputModel[StagedProcess]):
    """A price on a recombining binomial lattice: at each stage it is multiplied by an up or a down factor.

    The move into the last stage may have different factors.
    """

    name = "binomial"

    stages: int = setting(description="The number of stages. The first stage's price is known", ge=2, le=100)
    called: str = setting("price", description="The name by which systems read this input", min_length=1)
    initial: float = setting(description="The first stage's price")
    factors: list[float] = setting(
        description="The factors of an up move and of a down move", min_length=2, max_length=2
    )
    last_factors: list[float] | None = setting(
        None,
        description="The up and down factors of the last move. By default, the same as factors",
        min_length=2,
        max_length=2,
    )
    up_chance: float = setting(0.5, description="The probability of an up move", gt=0, lt=1)

    def fit(self, context: Context) -> StagedProcess:
        (up, down), probabilities = self.factors, np.array([self.up_chance, 1 - self.up_chance])
        prices = [
            [self.initial * up ** (stage - downs) * down**downs for downs in range(stage + 1)]
            for stage in range(self.stages - 1)
        ]
        stages = [[Noise({self.called: [price]}) for price in layer] for layer in prices]
        stages.append(
            [
                Noise({self.called: price * np.array(self.last_factors or self.factors)}, probabilities)
                for price in prices[-1]
            ]
        )
        transitions = [
            sum(probabilities[k] * np.eye(size, size + 1, k) for k in (0, 1)) for size in range(1, self.stages - 1)
        ]
        return StagedProcess.chain(stages, [[1.0], *transitions, np.eye(self.stages - 1)])
