"""The quadratic programs that make effects, loadings and curves monotone.

It may import `arrays` and `compute`.
"""
