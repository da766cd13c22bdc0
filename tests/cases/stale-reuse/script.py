"""A price that a plugin takes from the script changes from 50 to 80. Every line should end in 80."""

import dataclasses
import tempfile
from pathlib import Path

import pandas as pd

import tailrace


@dataclasses.dataclass
class Prices:
    gas: float


def buy(price):
    return tailrace.StagedLp(
        tailrace.StagedProcess.chain([tailrace.Noise()]), lambda s: s.cost(float(price) * s.variable("gas", lower=1))
    )


def systems(default):
    class Base(tailrace.System):
        takes, form = None, tailrace.StagedLp

    class FromFrame(Base):
        """Reads a DataFrame."""

        name = "frame"

        def build(self, process, context):
            return buy(FRAME.gas.iloc[0])

    class FromDataclass(Base):
        """Reads a dataclass."""

        name = "dataclass"

        def build(self, process, context):
            return buy(PRICES.gas)

    class FromProperty(Base):
        """Reads a global in a property."""

        name = "property"

        @property
        def price(self):
            return PRICE

        def build(self, process, context):
            return buy(self.price)

    class FromDefault(Base):
        """Reads a default argument."""

        name = "default"

        def build(self, process, context, price=default):
            return buy(price)

    return FromFrame, FromDataclass, FromProperty, FromDefault


folder = Path(tempfile.mkdtemp())
for position in range(4):
    for PRICE in (50, 80):
        FRAME, PRICES = pd.DataFrame({"gas": [PRICE]}), Prices(PRICE)
        system = systems(PRICE)[position]
        (folder / "study.toml").write_text(f'system.use = "{system.name}"\nsolver.use = "extensive-form"')
        run = tailrace.run(folder / "study.toml", store=folder / "runs.db", plugins=[system], progress=False)["base"]
    print(system.name, run.metrics["objective"])
