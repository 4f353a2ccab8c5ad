"""The two quadratic programs that make effects and loadings monotone.

It may import `arrays` and `compute`.
"""
