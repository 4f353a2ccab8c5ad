"""From a model's predictors to the answer to a question, with its band.

A `Request` names one of the `quantities`. The `forecast` gives the distributions at some places,
and `summary.py` makes the answer from them, by one of three routes: the `closed_form` of the fitted
levels, draws at each place by itself, or joint draws. It may import all of the core but `models`
and `series`.
"""
