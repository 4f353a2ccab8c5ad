"""What a fit says of itself at once: whether its chains agree, and what would mislead.

It may import the rest of `fitting` but `sampling`.
"""
