"""A convex combination of the expectation and the conditional value at risk (CVaR)."""

from typing import Self

from pydantic import field_validator, model_validator

from tailrace import Context, MeanCvar, Objective, setting


class MeanCvarObjective(Objective[MeanCvar]):
    """Minimises (1 - lambda) x the expected cost + lambda x its CVaR, the mean of the worst alpha of outcomes.

    Give either the tail probability, alpha, or the confidence level, which is 1 - alpha.
    """

    name = "mean-cvar"
    alternatives = ("alpha", "confidence")

    tail_weight: float = setting(
        alias="lambda", description="The weight on CVaR. 0 is risk-neutral, and 1 is pure CVaR", ge=0, le=1
    )
    alpha: float | None = setting(
        None, description="The tail probability: 0.05 is the worst 5 %, and 0 the worst outcome"
    )
    confidence: float | None = setting(
        None, description="The confidence level, in place of alpha: 0.95 is the worst 5 %"
    )

    @field_validator("alpha", "confidence")
    @classmethod
    def _is_a_probability(cls, share: float | None) -> float | None:
        if share is not None and not 0 <= share <= 1:
            raise ValueError(
                f"this is a probability, from 0 to 1, not {share:g}. "
                "The worst 5 % is alpha = 0.05, or confidence = 0.95."
            )
        return share

    @model_validator(mode="after")
    def _has_one_tail(self) -> Self:
        if self.alpha is not None and self.confidence is not None:
            raise ValueError("give alpha or confidence, not both: confidence is 1 - alpha.")
        if self.alpha is None and self.confidence is None:
            raise ValueError("give the tail probability: alpha = 0.05, or confidence = 0.95, is the worst 5 %.")
        return self

    def risk(self, context: Context) -> MeanCvar:
        if self.confidence is None:
            assert self.alpha is not None
            size, given, other = self.alpha, f"alpha = {self.alpha:g}", f"confidence = {self.alpha:g}"
        else:
            # Rounded, so that a confidence of 0.9 is exactly the alpha of 0.1.
            size, given, other = (
                round(1 - self.confidence, 15),
                f"confidence = {self.confidence:g}",
                f"alpha = {self.confidence:g}",
            )
        if 0.5 < size < 1:
            context.warn(f"{given} takes the worst {100 * size:g} %, which is most outcomes. Did you mean {other}?")
        return MeanCvar(self.tail_weight, size)
