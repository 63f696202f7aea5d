"""The saved form of `Probabilities`. `_output/schema.py` explains the notation."""

from slasso._output.schema import Array, Field, Flag, Items, Number, Schema, Text
from slasso.regression.schema import PROBLEM

PROBABILITIES = Schema(
    "Probabilities",
    {
        "problem": Field(PROBLEM, attribute="_problem"),
        "prob": Field(Array("columns", low=0, high=1)),
        "intercepts": Field(Array("intercepts"), attribute="_intercepts"),
        "noise": Field(Number(low=0)),
        "density": Field(Number(0, 1)),
        "converged": Field(Flag()),
        "notes": Field(Items(Text()), attribute="_notes"),
    },
)
