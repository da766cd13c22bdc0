"""A system for studies of an input model alone."""

from tailrace import Context, Quantity, Stage, StagedLp, StagedProcess, System


class Passive(System[StagedProcess, StagedLp]):
    """A system with no decisions or costs, which reports its inputs so that an input model can be studied alone."""

    name = "passive"
    default_solver = "rule"

    def build(self, process: StagedProcess, context: Context) -> StagedLp:
        names = {name: name.replace(" ", "_").replace(".", "_") for node in process.nodes for name in node.noise.names}

        def state(stage: Stage) -> None:
            stage.require(stage.variable("nothing") == 0)
            for name, value in stage.inputs.items():
                stage.report(f"input_{names[name]}", value)

        quantities = {
            f"input_{key}": Quantity(process.unit_of(name), f"The input {name}", "level") for name, key in names.items()
        }
        return StagedLp(process, state, quantities)
