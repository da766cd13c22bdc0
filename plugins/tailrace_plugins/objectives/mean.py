"""Risk neutrality."""

from tailrace import Context, MeanCvar, Objective


class Mean(Objective[MeanCvar]):
    """Minimises the expected cost, which is risk-neutral."""

    name = "mean"
    default = True

    def risk(self, context: Context) -> MeanCvar:
        return MeanCvar()
