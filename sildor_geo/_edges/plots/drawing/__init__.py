"""What all plots share: panels, maps, labels, and the choice of what to draw.

It may import `_labelled` and the core.
"""
