"""Any time step at any place: the fit gives the distribution, and the stations the day's rank.

A value is ``Q(Phi(Z))``, with Q its place's quantile function and Z a field of normal scores.
`climates.py` goes between the two. `dependence.py` learns how scores are correlated, and
`evidence.py` what the stations say of them, dry ones too. `maps.py` kriges that to any place, and
`noise.py` draws the fields that make its members.

It may import `answers` and what that may.
"""
