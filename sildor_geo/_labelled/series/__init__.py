"""From a fit to whole series: the rank of each value, or its adjusted value.

`tables` and `arrays` each bring one kind of data to the core's runs of values, and back.

It may import `prediction` and what that may.
"""
