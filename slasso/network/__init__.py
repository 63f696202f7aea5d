"""From recordings to a network, in four stages.

1. `equations` turns the terms of a dynamics into each node's equations.
2. `estimators` fit a network to those equations, and see nothing else.
3. `learning` alternates between the two, to learn the law and how the data were measured.
4. `diagnostics` judges the answer.

`api` is the door, and `result` is what comes out.
"""
