"""How loops are compiled, and how they use threads and memory.

It holds no statistics, and may import nothing else of the package.
"""
