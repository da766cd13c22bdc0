"""Risk neutrality."""

from tailrace import Context, MeanCvar, Objective


class Mean(Objective[MeanCvar]):
    """The mean cost: no aversion to risk."""

    name = "mean"
    default = True

    def risk(self, context: Context) -> MeanCvar:
        return MeanCvar()
