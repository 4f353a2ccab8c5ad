"""From bytes to columns of text, numbers and dates, whatever the file holds.

Of the readers it may import only `reading`.
"""
