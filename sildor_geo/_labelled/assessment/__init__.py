"""What a fit says and how well it does: effects, checks and held-out scores.

It may import `prediction` and what that may, but not `storage`.
"""
