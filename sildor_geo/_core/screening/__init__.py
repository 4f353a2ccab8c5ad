"""Find what is broken in a network, with medians, before least squares can be bent by it.

`stations` judges whole stations against their neighbours, `values` single measurements against the
network, and `jumps` each record against its own past. The limits are far out on purpose: real
networks hold frost hollows and busy streets, and those belong in the fit.

It may import `spatial` and `arrays`.
"""
