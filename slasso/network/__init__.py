"""From recordings to a network, in four stages.

1. `equations` turns the terms of a dynamics into each node's equations.
2. `engine` finds the posterior on those equations, and `estimators` the signal Lasso.
3. `learning` alternates the first two, to learn the law and how the data were measured.
4. `diagnostics` judges the answer.

`api` is the door, `pipeline` takes each call through the stages, and `result` is what comes out.
"""
