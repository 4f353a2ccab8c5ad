"""From a model's predictors to the answer to a question, with its band.

It may import all of the core but `models`.
"""
