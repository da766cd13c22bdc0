"""The schema of StochOptFormat version 1 (Dowson, Garcia and contributors), and of its MathOptFormat subproblems."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Open(BaseModel):
    """Ignores unknown members: MathOptFormat has optional ones, such as warm starts, that do not change the problem."""

    model_config = ConfigDict(allow_inf_nan=False)


class Term(_Open):
    variable: str
    coefficient: float


class Product(_Open):
    variable_1: str
    variable_2: str
    coefficient: float


class VectorTerm(_Open):
    output_index: int = Field(ge=1)
    scalar_term: Term


class Function(_Open):
    type: str
    name: str = ""
    variable: str = ""
    variables: list[str] = []
    terms: list[Term | VectorTerm] = []
    affine_terms: list[Term | VectorTerm] = []
    quadratic_terms: list[Product | dict[str, object]] = []
    constant: float = 0.0
    constants: list[float] = []


class Set(BaseModel):
    type: str
    lower: float | None = None
    upper: float | None = None
    value: float | None = None


class Constraint(_Open):
    name: str = ""
    function: Function
    set: Set


class Objective(_Open):
    sense: Literal["min", "max", "feasibility"]
    function: Function | None = None


class Variable(_Open):
    name: str


class Version(_Open):
    major: Literal[1]
    minor: int


class Model(_Open):
    version: Version
    variables: list[Variable]
    objective: Objective
    constraints: list[Constraint]


class StateVariable(_Strict):
    incoming: str = Field(alias="in")
    outgoing: str = Field(alias="out")


class Subproblem(_Strict):
    state_variables: dict[str, StateVariable]
    random_variables: list[str] = []
    subproblem: Model


class Realization(_Strict):
    probability: float = Field(ge=0, le=1)
    support: dict[str, float]


class GraphNode(_Strict):
    subproblem: str
    realizations: list[Realization] = []
    successors: dict[str, float] = {}


class Root(_Strict):
    state_variables: dict[str, float]
    successors: dict[str, float]


class Step(_Strict):
    node: str
    support: dict[str, float] = {}


class Document(_Strict):
    version: Version
    root: Root
    nodes: dict[str, GraphNode]
    subproblems: dict[str, Subproblem]
    validation_scenarios: list[list[Step]] = []
    name: str = ""
    author: str = ""
    date: str = ""
    description: str = ""
