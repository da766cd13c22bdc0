"""What the input models with memory share."""

from abc import abstractmethod

from tailrace import Context, Evolution, EvolvingProcess, InputModel, Interval, Results, StudyError, setting


class EvolvingInput(InputModel):
    gives = EvolvingProcess

    stages: int = setting(description="How many stages there are. The first one's values are known", ge=1, le=5000)
    step: Interval = setting(description="A stage's length")
    first_period: int = setting(1, description="The first stage's period of the year, from 1", ge=1)

    @abstractmethod
    def _evolution(self, context: Context) -> tuple[Evolution, str, Results]:
        """With its unit, and what to store of its fit."""

    def fit(self, context: Context) -> EvolvingProcess:
        if self.first_period > self.step.per_year:
            raise StudyError(f"a year has only {self.step.per_year} periods.", setting="first_period")
        evolution, unit, fit = self._evolution(context)
        periods = [(self.first_period - 1 + stage) % self.step.per_year for stage in range(self.stages)]
        return EvolvingProcess.of(evolution, self.stages, periods=periods, step=self.step, unit=unit, fit=fit)
