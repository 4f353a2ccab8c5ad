"""Where stations are: positions in a sheet, in a station list or in a GIS file.

Of the readers it may import `sheets` and `reading`.
"""
