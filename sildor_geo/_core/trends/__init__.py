"""How distributions change with the year, or with a yearly series x.

A trend moves quantiles along their own distribution. With z a normal score, Q the cell's pooled
quantile function in z, and x measured from its mean over the pooled years, whose variance is V::

    Q(z | x) = Q(z sqrt(1 - V rate(z)^2) + rate(z) x)

A normal distribution that shifts has a constant rate, and one that widens a rate in proportion to
z. The root takes out the spread that the trend itself gave the pooled years. Bounds, skew
and dry days need no special case, since only chances move.

`yearly.py` estimates each cell's rate, `learning.py` shrinks those, `fields.py` carries them to any
place, and `climate.py` moves distributions by them. It may import `records` and what that may.
"""
