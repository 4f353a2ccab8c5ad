"""How distributions change with the year, or with a yearly series x.

The chance of a value below a cell's pooled quantile Q(p) follows a probit in x. With z the normal
score of p, and x measured from its mean over the pooled years, whose variance is V::

    P(value <= Q(p) | x) = Phi((z - rate(p) x) / sqrt(1 - V rate(p)^2))

A normal distribution that shifts has a constant rate, and one that widens a rate in proportion to
z. The denominator takes out the spread that the trend itself gave the pooled years. Bounds, skew
and dry days need no special case, since only chances move.

`yearly.py` estimates each cell's rate, `learning.py` shrinks those, `fields.py` carries them to any
place, and `motion.py` moves curves by them. It may import `records`, `bases` and what those may.
"""
