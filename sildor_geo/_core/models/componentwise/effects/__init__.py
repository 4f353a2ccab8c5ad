"""The fixed effects: their columns, their priors, and their draw.

It may import `layout`, and what the model may.
"""
