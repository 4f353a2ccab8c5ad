"""One module or folder per kind of file.

Each may import `result`, `stations`, `sheets` and `reading`, but no other format.
"""
